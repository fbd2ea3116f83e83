"""Designs, sampling densities, populations, estimators and sensitivities."""
