"""Formulas over names: parsing, evaluation and interval arithmetic."""
