"""The final estimate on a surrogate: a large importance sample, checked by subset simulation.

The two agree if |Pf₁ - Pf₂| <= 4 sqrt(e₁² + e₂²) + 0.05 Pf₁, with e their standard errors, and if
subset simulation (Au and Beck 2001) finds no failure that the importance density barely reaches.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from distrel.arrays import Floats, Rng
from distrel.methods.auto.density import in_rare_state
from distrel.sampling.densities import Mixture, wide_root
from distrel.sampling.population import Population, Scorer
from distrel.sampling.strata import stratify
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Pass, learning_pass
from distrel.surrogate.regions import distinct

_FIRST_COUNT = 50_000
_MOST_NUMBERS = 400_000_000
_PARTICLES = (2000, 12_000)
"""A quick check, and a thorough one if that objects."""
_WIDE_COUNT = 500_000
_STANDARD_ERRORS = 4.0


@dataclass(frozen=True)
class Confirmation:
    population: Population
    found: Pass
    second: float
    """Pf by subset simulation."""
    agreed: bool
    neglected: Floats
    """Failing points of the second estimator where the density is too thin."""


def confirm(
    scorer: Scorer, surrogate: Surrogate, density: Mixture, cov: float, count: int | None, rng: Rng
) -> Confirmation:
    """Score `count` samples, or else as many as bring the coefficient of variation to `cov`."""
    population = Population(density, int(rng.integers(2**31)), count or _FIRST_COUNT)
    most = _MOST_NUMBERS // (density.dimension + 4)
    while True:
        found = learning_pass(scorer, population, surrogate, reach=2.0, keep=1)
        if count or not found.cov or found.cov <= cov or population.count >= most:
            break
        variance, crude = population.count * found.cov**2, (1 - found.pf) / found.pf
        if 0 < crude < variance:  # Where failure is common, plain Monte Carlo needs fewer samples.
            density, variance = Mixture.around(np.zeros((1, density.dimension))), crude
        wanted = max(1.15 * variance / cov**2, _FIRST_COUNT)
        population = Population(density, population.seed, int(min(wanted, most)))

    # On a common scale, no limit state hides another from the particles.
    scale = surrogate.mean(rng.standard_normal((500, density.dimension))).std(axis=0) + 1e-12

    def log_odds(u: Floats) -> Floats:
        """So steep that the chance of failure is 0 or 1."""
        mean = surrogate.mean(u)
        value, crash = surrogate.target.margin(mean / scale), surrogate.crash_chance(u, mean)
        return -1e9 * np.where(surrogate.target.occurs(np.ones(len(u)), crash), -1.0, value)

    # The other estimators may miss rare states altogether.
    u, weights = found.failing[:, :-1], found.failing[:, -1]
    rare = float(weights @ in_rare_state(surrogate.space, u) / max(weights.sum(), 1e-300))
    for particles in _PARTICLES:
        strata = stratify(log_odds, density.dimension, particles, rng)
        failing, (second, variance) = strata.u[strata.score >= 0], strata.mean(strata.score >= 0)
        # Had a whole percent of Pf such weights, three samples at most would have found it.
        thin = failing[density.weights(failing) > found.pf * population.count / 300]
        covered = len(thin) <= 0.01 * len(failing)
        agreed = covered and _agree(found, second, np.sqrt(variance), rare)
        if agreed:
            break
    if covered and not agreed and second < found.pf:
        # Particles lose their way on a plateau. Sampling widely in all directions does not.
        root = wide_root(np.eye(1, density.dimension) * ndtri(min(found.pf, 0.5)))
        wide = Mixture(np.zeros((1, density.dimension)), np.ones(1), root[None])
        widely = Population(wide, population.seed, _WIDE_COUNT)
        third = learning_pass(scorer, widely, surrogate, reach=2.0, keep=1)
        agreed = _agree(found, third.pf, third.error, rare)
    thin = rng.permutation(thin)[:200]
    return Confirmation(population, found, second, bool(agreed), thin[distinct(thin, 1.5)][:8])


def _agree(found: Pass, pf: float, error: float, rare: float) -> bool:
    slack = _STANDARD_ERRORS * np.hypot(error, found.error) + 0.05 * found.pf
    return bool(-slack - rare * found.pf <= pf - found.pf <= slack)
