"""Simulations that an earlier campaign or a table has paid for."""
