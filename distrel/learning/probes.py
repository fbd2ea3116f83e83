"""Simulations that test what the surrogate takes for granted.

Kriging is overconfident where it has no points: a second failure mode leaves no trace until a
simulation lands where that mode governs. And what it takes for noise may be fine structure.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, softmax

from distrel.arrays import Floats
from distrel.learning.importance import Sample
from distrel.learning.surrogate import Surrogate
from distrel.sampling.designs import unit

_GAP = 0.55
"""A place is unexplored when the nearest point is farther than this share of its radius."""
_TWIN_DISTANCE = 0.03


def unexplored(
    surrogate: Surrogate,
    known: Floats,
    anchors: Floats,
    radius: float,
    turns: range,
    rng: np.random.Generator,
) -> Floats:
    """A point for each turn, while there are any, that is far from the `known` and deemed safe.

    Even turns take the farthest point. Odd turns lean to where the surrogate is least sure, which
    among many variables keeps to the few that matter.
    """
    u = radius * _directions(surrogate, anchors, rng)
    mean, std = surrogate.predict(u)
    certainty = surrogate.system.combine(mean / std)
    safe = (certainty > 0) & (surrogate.crash_chance(u, mean) < 0.5)
    u, certainty = u[safe], certainty[safe]
    gap, chosen = cdist(u, known).min(axis=1) / radius, []
    for turn in turns:
        if not np.any(gap > _GAP):
            break
        score = gap**3 / certainty if turn % 2 else gap
        chosen.append(int(np.argmax(np.where(gap > _GAP, score, -1.0))))
        gap = np.minimum(gap, np.linalg.norm(u - u[chosen[-1]], axis=1) / radius)
    return u[chosen]


def _directions(surrogate: Surrogate, anchors: Floats, rng: np.random.Generator) -> Floats:
    """At random, along the axes, and the known design points with some of their signs turned."""
    dimension = surrogate.space.dimension
    axes = np.eye(dimension)
    mirrored = rng.choice([-1.0, 1.0], (16, *anchors.shape)) * anchors
    sparse = rng.standard_normal((200, dimension)) * (rng.random((200, dimension)) < 2 / dimension)
    directions = [axes, -axes, anchors, -anchors, *mirrored, sparse]
    vectors = np.concatenate([*directions, rng.standard_normal((400, dimension))])
    return unit(vectors[np.linalg.norm(vectors, axis=1) > 1e-6])


def unseen_probability(known: Floats, rng: np.random.Generator) -> float:
    """The probability of the largest half-space that holds none of the known points."""
    directions = unit(rng.standard_normal((200, known.shape[1])))
    for step in np.geomspace(0.3, 0.003, 150):
        nearest = softmax(directions @ known.T / step, axis=1) @ known
        directions = unit(directions - step * unit(nearest))
    return float(ndtr(-(directions @ known.T).max(axis=1).min()))


def twins(surrogate: Surrogate, count: int, rng: np.random.Generator) -> Floats:
    """Close neighbours of the points nearest the boundary. Only true noise sets such pairs apart."""
    sound = surrogate.u[~surrogate.crashed]
    u = sound[np.argsort(np.abs(surrogate.system.combine(surrogate.mean(sound))))[:count]]
    return u + _TWIN_DISTANCE * unit(rng.standard_normal(u.shape))


def crash_edge(sample: Sample, mass: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Samples of which it is most unclear whether the model works there, drawn by `mass`."""
    chances = mass * (sample.crash * (1.0 - sample.crash)) ** 2
    count = min(count, np.count_nonzero(chances > 1e-12 * chances.max(initial=0.0)))
    if not count:
        return sample.u[:0]
    return sample.u[rng.choice(len(chances), count, replace=False, p=chances / chances.sum())]
