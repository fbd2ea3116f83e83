"""Optimisers and design-point search."""
