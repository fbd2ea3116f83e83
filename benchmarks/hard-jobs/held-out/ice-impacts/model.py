"""The fatigue damage of a pier from 40 floes, whose sizes the solver draws."""

import numpy as np


def solve(thickness, crushing, width, modulus, endurance, seed=None):
    floes = np.random.default_rng(seed).weibull(1.5, (40, *np.shape(width)))
    stress = crushing * thickness * np.sqrt(width + 5 * thickness) / modulus * floes
    return {"damage": np.sum(np.maximum(stress - endurance, 0) ** 3, axis=0) / 5_000}
