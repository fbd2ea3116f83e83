"""NSGA-II (Deb et al., 2002) for two objectives, both minimised."""

from bisect import bisect_right

import numpy as np

from distrel.arrays import Floats, Integers

SPREAD = 20
"""The distribution index of crossover and mutation: larger keeps children nearer their parents."""


def fronts(objectives: Floats) -> Integers:
    """For each row of (n, 2), its Pareto front; 0 is dominated by none."""
    distinct, original = np.unique(objectives, axis=0, return_inverse=True)
    # Sorted by the first objective, a row joins the first front whose last member it beats in the
    # second. That replaces the usual comparison of all pairs.
    last: list[float] = []
    ranks = []
    for second in distinct[:, 1].tolist():
        rank = bisect_right(last, second)
        last[rank : rank + 1] = [second]
        ranks.append(rank)
    return np.asarray(np.array(ranks)[original.ravel()])


def ranking(objectives: Floats) -> Integers:
    """Row indices from best to worst: by front, and within a front the least crowded first."""
    front = fronts(objectives)
    room = np.zeros(len(front))
    for values in objectives.T:
        order = np.lexsort((values, front))
        ordered, level = values[order], front[order]
        first, last = np.searchsorted(level, level), np.searchsorted(level, level, "right") - 1
        extent = np.maximum(ordered[last] - ordered[first], np.finfo(float).eps)
        gaps = (np.roll(ordered, -1) - np.roll(ordered, 1)) / extent
        gaps[first] = gaps[last] = np.inf
        room[order] += gaps
    return np.lexsort((-room, front))


def offspring(ranked: Floats, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """As many children as `ranked` has members; it is sorted from best to worst."""
    mother, father = ranked[rng.integers(len(ranked), size=(2, 2, len(ranked))).min(axis=0)]
    power = 1 / (SPREAD + 1)

    draw = rng.random(ranked.shape)
    stretch = np.where(draw < 0.5, 2 * draw, 1 / (2 - 2 * draw)) ** power
    stretch *= rng.choice([-1, 1], ranked.shape)
    crossed = (mother + father + stretch * (mother - father)) / 2
    children = np.where(rng.random(ranked.shape) < 0.5, crossed, mother)

    draw = rng.uniform(-1, 1, ranked.shape)
    shift = np.sign(draw) * (1 - np.abs(draw) ** power) * (upper - lower)
    mutated = rng.random(ranked.shape) < 1 / ranked.shape[1]
    return np.asarray(np.clip(children + mutated * shift, lower, upper))
