"""Emulators of an output that is made of several smooth branches."""
