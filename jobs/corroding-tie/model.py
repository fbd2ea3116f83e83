"""A round bar in tension that loses `rate` mm of its diameter a year."""

import numpy as np


def tie(rate, load, t):
    diameter = np.maximum(20 - rate * t, 0.01)
    return {"diameter": diameter, "stress": 4000 * load / (np.pi * diameter**2)}
