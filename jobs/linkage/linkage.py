"""A link of length L1 joins a slider to a rocker of length L2, whose shaft turns the vane."""

import numpy as np


def vane_angle(L1, L2, L3, S, a):
    """The rocker's angle in degrees, with the slider at the end of its stroke S."""
    dx = L3 - S
    span = np.hypot(dx, a)
    link = np.arctan2(a, dx) - np.arccos((L1**2 + span**2 - L2**2) / (2 * L1 * span))
    rocker = np.arctan2(a - L1 * np.sin(link), L1 * np.cos(link) - dx)
    return {"angle": 180 - np.degrees(rocker)}
