"""How often the model fails at scattered points, and whether that grows towards failure.

At s standard deviations on the safe side, the rate is c + (1 - c) / (1 + exp(b s - a)).
Either b is 0, and the failed runs say nothing of the design. Or the solver gives up when the design
is about to, and they may hide failures. Both start with even odds, and a grid gives the posterior.
The priors are tuned.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit, softmax

from distrel.arrays import Floats
from distrel.sampling.densities import Mixture
from distrel.surrogate.margins import Surrogate

_DEPTHS = np.linspace(-1.0, 4.0, 26)
_SHAPES = [(0.0, 0.0), *product([0.7, 1.3, 2.2, 3.5], [0.0, 0.03])]
_LEVELS, _SLOPES, _FLOORS = np.array(
    [(level, *shape) for shape in _SHAPES for level in np.linspace(-8, 3, 111)]
).T[:, :, None]
_RATES = _FLOORS + (1 - _FLOORS) * expit(_LEVELS - _SLOPES * _DEPTHS)
_EVEN = _SLOPES[:, 0] == 0
# An even rate is most likely a few in a hundred; one that grows reaches a fifth at the boundary.
_LOG_PRIOR = -0.5 * (_LEVELS[:, 0] - np.where(_EVEN, -3.0, -1.3)) ** 2
_LOG_PRIOR -= ~_EVEN * np.log(len(_SHAPES) - 1)
_SAMPLES = 4000


@dataclass(frozen=True)
class SporadicFailures:
    gaps: int
    chance_of_trend: float
    rate: tuple[float, float, float]
    """At the boundary of failure: the lower bound, the median and the upper bound, like `safe`."""
    safe: tuple[float, float, float]
    """The probability that a run fails where the surrogate has the design hold."""

    @property
    def trend(self) -> bool:
        return self.chance_of_trend > 0.5

    @classmethod
    def of(
        cls, surrogate: Surrogate, density: Mixture, rng: np.random.Generator
    ) -> "SporadicFailures":
        def binned(u: Floats, weights: Floats) -> Floats:
            nearest = np.abs(surrogate.depth(u)[:, None] - _DEPTHS).argmin(axis=1)
            return np.bincount(nearest, weights, len(_DEPTHS)).astype(float)

        failed, worked = (
            binned(surrogate.u, 1.0 * m) for m in (surrogate.gaps, ~surrogate.crashed)
        )
        posterior = softmax(_LOG_PRIOR + np.log(_RATES) @ failed + np.log1p(-_RATES) @ worked)
        chance = float(posterior[~_EVEN].sum())
        posterior *= _EVEN | (chance > 0.5)

        def quantiles(values: Floats) -> tuple[float, float, float]:
            found = np.quantile(
                values, [0.025, 0.5, 0.975], weights=posterior, method="inverted_cdf"
            )
            return float(found[0]), float(found[1]), float(found[2])

        # Half of the samples cover the bulk, and half the boundary.
        u = np.vstack(
            [density.sample(_SAMPLES, rng), rng.normal(size=(_SAMPLES, density.dimension))]
        )
        weights = 1.0 / (1.0 + 1.0 / np.maximum(density.weights(u), 1e-300))
        safe = binned(u, weights / weights.sum() * ~surrogate.fails(u))
        rates = quantiles(_RATES[:, np.abs(_DEPTHS).argmin()]), quantiles(_RATES @ safe)
        return cls(int(surrogate.gaps.sum()), chance, *rates)

    def counted(
        self, pf: float, interval: tuple[float, float], fatal: bool
    ) -> tuple[float, tuple[float, float]]:
        """From the figures with the gaps filled. A failed run that is `fatal` counts as failure."""
        lower, upper = interval
        if fatal:
            return min(pf + self.safe[1], 1.0), (min(lower + self.safe[0], 1.0), self.worst(upper))
        return (
            (pf, (lower * (1 - self.rate[1]), self.worst(upper))) if self.trend else (pf, interval)
        )

    def worst(self, upper: float) -> float:
        return min(upper + self.safe[2], 1.0)
