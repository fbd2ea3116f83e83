"""The largest line tension of a storm, whose 1,000 waves the solver draws itself."""

import numpy as np


def solve(height, period, seed=None):
    chance = np.random.default_rng(seed).random(np.shape(height))
    largest = np.sqrt(-np.log(1 - chance ** (1 / 1000)) / 2) * height
    ratio = 7 / period
    return {
        "tension": 8 + 1.1 * largest / np.hypot(1 - ratio**2, 0.7 * ratio) * (1 + 0.01 * largest)
    }
