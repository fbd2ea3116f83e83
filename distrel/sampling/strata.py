"""Weighted samples of the whole standard normal space, in strata of a rising chance of failure.

It is subset simulation (Au and Beck 2001) that keeps every particle which a level leaves behind.
So it serves any dimension and any number of regions, and reaches the bulk as well as the tail.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from distrel.arrays import Floats, Integers, Mask, Rng

_SURVIVING = 4
"""One particle in this many survives a level, and starts a chain of this length."""
_MOST_LEVELS = 26
"""They reach a probability of 2e-16."""
_LAST_SHARE = 0.5
"""The last stratum has at most this share of the mean chance as its probability."""


@dataclass(frozen=True)
class Strata:
    u: Floats
    mass: Floats
    """Each sample's probability. They add up to one."""
    score: Floats
    family: Integers
    """Samples with different first ancestors are nearly independent."""

    def mean(self, values: Floats | Mask) -> tuple[float, float]:
        """And its variance (Chan and Lai 2013)."""
        mean = float(self.mass @ values)
        sums = np.bincount(self.family, self.mass * values)
        return mean, float(np.sum((sums - mean / len(sums)) ** 2))


def stratify(score: Callable[[Floats], Floats], dimension: int, particles: int, rng: Rng) -> Strata:
    """`score` gives the log odds of failure. Each level has so many `particles`."""
    seeds = particles // _SURVIVING
    u = rng.standard_normal((seeds * _SURVIVING, dimension))
    z, family = score(u), np.arange(len(u))
    parts, reached, total, stride = [], 1.0, 0.0, 0.6
    for _ in range(_MOST_LEVELS):
        order = np.argsort(-z, kind="stable")
        kept, left = order[:seeds], order[seeds:]
        level = z[left[0]]
        tied = z[kept[-1]] == level and np.mean(z == level) > 0.05  # on a plateau
        if tied or reached / _SURVIVING < _LAST_SHARE * (total + reached * expit(z).mean()):
            break
        parts.append((u[left], np.full(len(left), reached / len(u)), z[left], family[left]))
        total += reached / len(u) * expit(z[left]).sum()
        reached /= _SURVIVING
        points, values, family = u[kept], z[kept], np.repeat(family[kept], _SURVIVING)
        for link in range(_SURVIVING):
            moved = np.sqrt(1 - stride**2) * points + stride * rng.standard_normal(points.shape)
            tried = score(moved)
            accepted = tried >= level
            points = np.where(accepted[:, None], moved, points)
            values = np.where(accepted, tried, values)
            stride = min(stride * np.exp(accepted.mean() - 0.4), 1.0)
            u[link::_SURVIVING], z[link::_SURVIVING] = points, values
    parts.append((u, np.full(len(u), reached / len(u)), z, family))
    return Strata(*(np.concatenate(column) for column in zip(*parts, strict=True)))
