"""Two ceramic rods. The solver draws the flaws of each, and the worst one sets its strength."""

import numpy as np


def solve(radius, toughness, grain, seed=None):
    flaws = np.random.default_rng(seed).weibull(9, (2, *np.shape(radius)))
    typical = toughness / np.sqrt(grain) * radius**1.8
    return {"upper": typical * flaws[0], "lower": 1.1 * typical * flaws[1] / grain**0.3}
