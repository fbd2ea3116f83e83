"""Pf over a service life, and given observations."""
