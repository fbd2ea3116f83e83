"""The one controller loop and its results."""
