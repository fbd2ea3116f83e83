"""Simulations that test what the surrogate takes for granted, near what it already knows."""

import numpy as np
from scipy.spatial.distance import cdist

from distrel.arrays import Floats
from distrel.kriging.model import Kriging
from distrel.learning.doubt import FARTHEST_SCORE
from distrel.learning.importance import Sample
from distrel.learning.surrogate import Surrogate
from distrel.sampling.designs import unit

_TWIN_DISTANCE = 0.03


def on_the_way(anchors: Floats, known: Floats, count: int) -> Floats:
    """Up to `count` points at and short of the nearest design points, where none is known.

    A failure that is only extrapolated should be seen once. And learning gathers at the
    boundary, and would step over a dip before it, such as a resonance.
    """
    u = np.concatenate([1.02 * anchors[:3], 0.75 * anchors[:2], 0.5 * anchors[:1]])
    gaps = cdist(u, known).min(axis=1)
    return np.asarray(u[gaps > np.maximum(0.22 * np.linalg.norm(u, axis=1), 0.2)][:count])


def lowest(surrogate: Surrogate, known: Floats, rng: np.random.Generator) -> Floats:
    """The point within reach that comes nearest to failing, unless it is nearly `known`."""
    u = surrogate.u
    for step in np.geomspace(3.0, 0.05, 12):
        mean = surrogate.mean(u)
        level = surrogate.system.combine(mean) + 1e9 * surrogate.crash_chance(u, mean)
        best = u[np.argsort(level)[:8]]
        u = np.vstack([best, *(best + step * unit(rng.standard_normal((30, *best.shape))))])
        u *= np.minimum(1.0, FARTHEST_SCORE / np.linalg.norm(u, axis=1, keepdims=True).clip(1.0))
    return u[:1] if cdist(u[:1], known).min() > 0.15 else u[:0]


def erratic(surrogate: Surrogate, indices: list[int]) -> bool:
    """Whether in any of these limit states a point's neighbours tell little about it."""
    models = [surrogate.members[j].kriging for j in indices]
    return any(
        np.median(model.leave_one_out()[1]) ** 2 > 0.25 * model.variance
        for model in models
        if type(model) is Kriging and len(model.y) > 2 * surrogate.space.dimension + 8
    )


def twins(surrogate: Surrogate, count: int, rng: np.random.Generator) -> Floats:
    """Close neighbours of the points nearest the boundary. Only noise sets such pairs apart."""
    sound = surrogate.u[~surrogate.crashed]
    u = sound[np.argsort(np.abs(surrogate.system.combine(surrogate.mean(sound))))[:count]]
    return u + _TWIN_DISTANCE * unit(rng.standard_normal(u.shape))


def crash_edge(sample: Sample, mass: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Samples of which it is most unclear whether the model works there, drawn by `mass`."""
    chances = mass * (sample.crash * (1.0 - sample.crash)) ** 2
    count = min(count, int(np.sum(chances > 1e-12 * chances.max(initial=0.0))))
    if not count:
        return sample.u[:0]
    return sample.u[rng.choice(len(chances), count, replace=False, p=chances / chances.sum())]
