"""The four-branch function: two curved and two straight failure boundaries."""

import numpy as np


def least_margin(x1, x2, k):
    curved = 3 + 0.1 * (x1 - x2) ** 2 - np.abs(x1 + x2) / np.sqrt(2)
    straight = k / np.sqrt(2) - np.abs(x1 - x2)
    return {"g": np.minimum(curved, straight)}
