"""Pf from runs that are drawn at known probabilities, with a surrogate only as a guide.

Phase one is a large importance sample, on which the surrogate costs nothing. Phase two draws the
runs from it (Neyman, 1938). With w a run's weight, the input density over that of its draw,

    Pf = P(failure is predicted) * (share of those runs that fail) + sum(w * surprise) / runs,

where a surprise is a run that fails against the prediction. A wrong surrogate biases neither term.
Nor does drawing later runs towards earlier surprises, as in adaptive importance sampling.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, gammaincinv, ndtri

from distrel.arrays import Floats, Interval, Mask, Rng
from distrel.sampling import intervals
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import systematic, unit

Margin = Callable[[Floats], Floats]

_POOL = 40_000
_POOL_NUMBERS = 20_000_000
_OUTWARD_SHARE = 0.6
"""Of the runs, drawn by their distance from the origin alone. Tuned: from 0.4 to 0.7 the power
against a missed region rises slightly, and that against a misplaced boundary falls."""
_DIRECTIONS = 32
_NEAR_MISSES = 5
"""Safe runs that show how heavy the next failure may be, where the model has scatter. Tuned."""
_SURE_HITS = 3.0
"""A region that expects so many runs gets one with 95% chance: exp(-3) = 0.05."""


@dataclass(frozen=True)
class Pool:
    """The sample of phase one. Each array has one entry for each point."""

    u: Floats
    mass: Floats
    """The probability that a point stands for."""
    predicted: Mask
    """Whether the surrogate fails there."""
    chance: Floats
    """Of being drawn for one run. These add up to 1."""

    @classmethod
    def around(cls, margin: Margin, centres: Floats, leads: Floats, pf: float, rng: Rng) -> "Pool":
        """For a surrogate's `margin`, its design points (regions, variables) and the Pf claimed.

        Nobody knows by what factor Pf may be wrong, so each factor gets as many runs: the chance
        is mass / max(t, pf), with t the probability of a lower margin. The same rule, with t that
        of a greater distance, finds regions of which the margin gives no hint. Half of the runs go
        to the `leads`, if there are any: the likely design points of such regions.
        """
        u, mass, tail = _phase_one(np.vstack([centres, leads]), pf, rng)
        margins = margin(u)
        predicted, order = margins <= 0, np.argsort(margins)
        lower = np.empty(len(u))
        lower[order] = np.cumsum(mass[order])
        floor = max(pf, mass[predicted].sum())
        near, outward = mass / np.maximum(lower, floor), mass / np.maximum(tail, floor) * ~predicted
        chance = (1 - _OUTWARD_SHARE) * near / near.sum()
        chance += _OUTWARD_SHARE * outward / (outward.sum() or 1.0)
        if len(leads):
            led = mass / Mixture.around(leads).weights(u) * ~predicted
            chance += led / (led.sum() or 1.0)
        return cls(u, mass, predicted, chance / chance.sum())

    @property
    def predicted_pf(self) -> tuple[float, float]:
        """The probability that failure is predicted, and its standard error."""
        terms = self.mass * self.predicted
        return float(terms.sum()), float(terms.std() * np.sqrt(len(terms)))

    def draw(self, count: int, rng: Rng) -> tuple[Floats, Floats, Mask]:
        """The points of so many runs, their weights, and whether failure is predicted there.

        The draw is systematic along the weights, so that light and heavy runs come in due numbers.
        """
        order = np.argsort(self.mass / self.chance)
        rows = order[systematic(self.chance[order], count, rng)]
        return self.u[rows], self.mass[rows] / self.chance[rows], self.predicted[rows]

    def ruled_out(self, runs: int, rng: Rng) -> tuple[float, float]:
        """The probability from which so many runs find an unpredicted region, with 95% chance.

        First for a half-space, in the worst of some directions; then for the worst of all shapes.
        """
        safe = ~self.predicted
        u, mass, chance = self.u[safe], self.mass[safe], self.chance[safe]

        def filled(score: Floats) -> float:
            order = np.argsort(-score)
            hits = runs * np.cumsum(chance[order])
            return float(mass[order][: np.searchsorted(hits, _SURE_HITS) + 1].sum())

        directions = rng.standard_normal((_DIRECTIONS, u.shape[1]))
        return max(map(filled, directions @ u.T)), filled(mass / chance)


def leads(u: Floats, failed: Mask, pf: float) -> Floats:
    """From runs that were predicted safe: the design point of a region of probability `pf`.

    It lies along their linear discriminant. (1, variables), or none if none failed.
    """
    if failed.all() or not failed.any():
        return u[:0]
    return np.asarray(-ndtri(min(pf, 0.5)) * unit(np.linalg.lstsq(u - u.mean(0), failed)[0][None]))


def estimate(
    margins: Floats,
    weights: Floats,
    predicted: Mask,
    predicted_pf: tuple[float, float],
    missed: float,
) -> tuple[float, Interval]:
    """Pf and its 95% interval, from the true margins. A region of size `missed` may have no run.

    The first term's interval is Clopper and Pearson's. That of the second is the gamma interval
    of Fay and Feuer (1997), whose upper end allows for one more surprise. That one is as heavy as
    any run that failed or nearly did, or as the `missed` region would make it.
    """
    (size, error), failed = predicted_pf, margins <= 0
    inside, surprises = weights[predicted], weights[failed & ~predicted] / len(weights)
    share, (low, high) = 1.0, (0.0, 1.0)
    if len(inside):
        share = float(inside[failed[predicted]].sum() / inside.sum())
        effective = inside.sum() ** 2 / np.sum(inside**2)
        low, high = intervals.binomial(share * effective, effective)
    first, second = size * share, float(surprises.sum())
    nearest = np.argsort(margins[~predicted])[: len(surprises) + _NEAR_MISSES]
    # Surprises may be the far end of a region, whose inner part holds more and is seldom drawn.
    unseen = missed if len(surprises) else missed / _SURE_HITS
    one_more = max(unseen, weights[~predicted][nearest].max(initial=0) / len(weights))
    least, most = _gamma(surprises, 0.025), _gamma(np.append(surprises, one_more), 0.975)
    pf, reach = first + second, intervals.Z95 * error * share
    return min(pf, 1.0), intervals.together(
        pf, (second + size * low, second + size * high), (first + least, first + most),
        (pf - reach, pf + reach),
    )  # fmt: skip


def _gamma(terms: Floats, level: float) -> float:
    """A quantile of the gamma distribution with the mean and variance of this sum of rare terms."""
    mean, variance = terms.sum(), np.sum(terms**2)
    return float(gammaincinv(mean**2 / variance, level) * variance / mean) if variance else 0.0


def _phase_one(centres: Floats, pf: float, rng: Rng) -> tuple[Floats, Floats, Floats]:
    """Points, their masses, and the probability t of lying farther out than each.

    Half have the input density over max(t, pf). The rest lie about the design points, and on the
    way to them.
    """
    dimension = centres.shape[1]
    half = min(_POOL, _POOL_NUMBERS // dimension) // 2
    level = rng.uniform(np.log(pf) - 1, 0, half)
    tail = np.where(level > np.log(pf), np.exp(level), pf * (np.log(pf) - level))
    outward = unit(rng.standard_normal((half, dimension))) * chdtri(dimension, tail)[:, None] ** 0.5
    on_the_way = Mixture.around(np.vstack([centres, centres, 0.6 * centres, np.zeros(dimension)]))
    u = np.vstack([outward, on_the_way.sample(half, rng)])
    tail = chdtrc(dimension, np.einsum("ij,ij->i", u, u))
    ratios = 1 / (np.maximum(tail, pf) * (1 - np.log(pf))) + 1 / on_the_way.weights(u)
    return u, 1 / (half * ratios), tail
