"""Failed simulations: whose fault each is, and when they end a campaign."""
