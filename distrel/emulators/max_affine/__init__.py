"""Kriging whose trend is the greatest, or least, of some planes."""
