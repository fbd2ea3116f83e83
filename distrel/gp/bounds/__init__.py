"""Cheap bounds that settle the sign of a prediction without computing it."""
