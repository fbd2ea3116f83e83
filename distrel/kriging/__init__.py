"""Fit a Kriging model, predict with it, and condition it on pending points."""
