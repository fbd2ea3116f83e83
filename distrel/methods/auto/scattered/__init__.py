"""The rounds of `auto` for a model that no surrogate resolves, whether stochastic or chaotic."""
