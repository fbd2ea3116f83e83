"""Subset simulation (Au and Beck 2001) on a function that is cheap to call.

It shares nothing with importance sampling but the function, which makes it a check on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats

_RUNS = 8
_SURVIVING = 5
"""One particle in this many survives a level, and starts a chain of this length."""
_MOST_LEVELS = 24


@dataclass(frozen=True)
class Splitting:
    pf: float
    error: float
    """The standard error, from independent runs."""
    failing: Floats
    """The failing particles of all runs."""


def split(
    margin: Callable[[Floats], Floats], dimension: int, particles: int, rng: np.random.Generator
) -> Splitting:
    """The probability that `margin(u) <= 0`, from independent runs of `particles` each."""
    seeds = particles // _SURVIVING
    u = rng.standard_normal((_RUNS, seeds * _SURVIVING, dimension))
    g = margin(u.reshape(-1, dimension)).reshape(_RUNS, -1)
    reached, stride = np.ones(_RUNS), np.full(_RUNS, 0.6)
    for _ in range(_MOST_LEVELS):
        runs = np.flatnonzero(np.sum(g <= 0, axis=1) < seeds)
        if not len(runs):
            break
        lowest = runs[:, None], np.argsort(g[runs], axis=1)[:, :seeds]
        points, values = u[lowest], g[lowest]
        level = values[:, -1:]
        reached[runs] /= _SURVIVING
        for link in range(_SURVIVING):
            # This move keeps the standard normal density in any dimension.
            step = stride[runs, None, None]
            moved = np.sqrt(1 - step**2) * points + step * rng.standard_normal(points.shape)
            tried = margin(moved.reshape(-1, dimension)).reshape(values.shape)
            accepted = tried <= level
            points = np.where(accepted[..., None], moved, points)
            values = np.where(accepted, tried, values)
            stride[runs] = np.minimum(stride[runs] * np.exp(accepted.mean(axis=1) - 0.4), 1.0)
            u[runs, link::_SURVIVING], g[runs, link::_SURVIVING] = points, values
    estimates = reached * np.mean(g <= 0, axis=1)
    error = estimates.std(ddof=1) / np.sqrt(_RUNS)
    return Splitting(float(estimates.mean()), float(error), u[g <= 0])
