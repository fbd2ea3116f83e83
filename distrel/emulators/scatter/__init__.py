"""Models of a quantity that the simulations do not resolve: its trend, and the scatter about it."""
