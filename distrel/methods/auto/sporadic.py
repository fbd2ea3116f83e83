"""Tell failed runs that are gaps among good ones from those that fill a region.

Each is tried again a short step away, which also gives what the lost run was to give. If that
works, it was a gap, and the surrogate fills it. Several in a row that fail have found a region.
Points `w` are in the directions that the model sees.

At s standard deviations on the safe side, gaps have the rate c + (1 - c) / (1 + exp(b s - a)).
Either b is 0, and the failed runs say nothing of the design. Or the solver gives up when the design
is about to, and they may hide failures. Both start with even odds, and a grid gives the posterior.
The constants and the priors are tuned.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from distrel.arrays import Floats, Interval, Mask, Rng
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import unit
from distrel.surrogate.crashes import is_one_region
from distrel.surrogate.margins import Surrogate

STEP = 0.15
"""In standard deviations."""
BESIDE = 1.2 * STEP
_IN_A_ROW = (4, 8)
"""One more for each gap met before, as chance then makes long rows too."""
_NEIGHBOURS = 4
"""A failed run belongs to a region that has a point among so many of its nearest."""
_AT_ONCE = 2
"""While no gap is known: a design that half fails has more likely met a region."""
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
class FailedRuns:
    gaps: Mask
    untried: list[int]
    """Those to try again, from the end of the longest row. Until then they count as a region."""

    @classmethod
    def sort(cls, w: Floats, crashed: Mask) -> "FailedRuns":
        gaps, rows = np.zeros(len(w), dtype=bool), np.flatnonzero(crashed)
        if not len(rows) or crashed.all():
            return cls(gaps, [])
        distances = cdist(w[rows], w)
        groups = connected_components(distances[:, rows] < BESIDE)[1]
        sizes = np.bincount(groups)[groups]
        beside = np.where((distances < BESIDE) & ~crashed, np.arange(len(w)), len(w)).min(axis=1)
        region, met = np.zeros(len(rows), dtype=bool), 0
        for group in dict.fromkeys(groups):
            # The edge of a region is probed from both sides, so its first points must decide.
            needed = min(_IN_A_ROW[0] + met, _IN_A_ROW[1])
            first = np.flatnonzero(groups == group)[:needed]
            region[groups == group] = len(first) == needed and beside[first].min() > rows[first[-1]]
            met += int(beside[first].min() < len(w))
        touching = np.isin(groups, groups[beside < len(w)])
        if region.any() and is_one_region(w, crashed):
            return cls(gaps, [])
        nearest = np.argsort(distances, axis=1)[:, : _NEIGHBOURS + 1]
        while (more := np.isin(nearest, rows[region]).any(axis=1) & ~region).any():
            region |= more
        gaps[rows] = touching & ~region
        ends = [i for i in range(len(rows)) if groups[i] not in groups[i + 1 :]]
        untried = sorted((i for i in ends if not (touching | region)[i]), key=lambda i: -sizes[i])
        return cls(gaps, rows[untried[: None if gaps.any() else _AT_ONCE]].tolist())


def step_aside(w: Floats, crashed: Mask, row: int, free: Floats) -> Floats:
    """Away from the good runs, and so into a region if there is one. It keeps to `free`, which
    projects on the directions in which a small step is another simulation."""
    sound = w[~crashed]
    nearest = sound[np.argsort(cdist(w[[row]], sound)[0])[:_NEIGHBOURS]]
    away = unit(w[row] - nearest.mean(axis=0)) + unit(w[row] - sound.mean(axis=0)) + 1e-6
    return STEP * unit(free @ away)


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
    def of(cls, surrogate: Surrogate, density: Mixture, rng: Rng) -> "SporadicFailures":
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

    def counted(self, pf: float, interval: Interval, fatal: bool) -> tuple[float, Interval]:
        """From the figures with the gaps filled. A failed run that is `fatal` counts as failure."""
        lower, upper = interval
        if fatal:
            return min(pf + self.safe[1], 1.0), (min(lower + self.safe[0], 1.0), self.worst(upper))
        return (
            (pf, (lower * (1 - self.rate[1]), self.worst(upper))) if self.trend else (pf, interval)
        )

    def worst(self, upper: float) -> float:
        return min(upper + self.safe[2], 1.0)
