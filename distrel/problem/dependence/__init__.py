"""Correlations and copulas."""
