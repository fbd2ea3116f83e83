"""Cheaper models as guides to the real one."""
