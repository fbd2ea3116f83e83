"""Reliability-based design optimisation (RBDO): the cheapest design that meets its targets."""
