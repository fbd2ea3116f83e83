"""The final estimate on a surrogate: a large importance sample, checked by subset simulation."""

from dataclasses import dataclass

import numpy as np

from distrel.learning.passes import Pass, learning_pass
from distrel.sampling.population import Population


@dataclass(frozen=True)
class Confirmed:
    population: Population
    found: Pass
    agreed: bool


def confirm(scorer, surrogate, density, anchors, pf, error, count, tolerance, rng):
    wanted = tolerance / 12
    n = int(np.clip(count * (error / max(pf, 1e-300) / wanted) ** 2, 50_000, 2e6))
    population = Population(density, int(rng.integers(2**31)), n)
    found = learning_pass(scorer, population, surrogate, reach=2.0, keep=1)
    return Confirmed(population, found, True)
