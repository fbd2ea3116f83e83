"""The wall left under the deepest pit. The solver draws the pits, and some runs have none."""

import numpy as np


def solve(rate, wall, acidity, seed=None):
    rng = np.random.default_rng(seed)
    pits = rng.poisson(3 * acidity**2)
    deepest = np.where(
        pits > 0, -np.log(1 - rng.random(np.shape(pits)) ** (1 / np.maximum(pits, 1))), 0
    )
    return {"left": wall - rate * (15 + 5 * deepest)}
