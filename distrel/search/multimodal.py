"""All design points of a cheap limit state, by EMO-MMO (Cheng et al., 2018; Yang et al., 2020).

NSGA-II (Deb et al., 2002) trades the penalised distance from the origin against crowding, so that
its populations visit every failure region. The failing points that it saw are clustered, and the
nearest of each cluster starts a local search.
"""

from bisect import bisect_right

import numpy as np
from scipy.cluster.vq import kmeans, vq

from distrel.arrays import Floats, Integers, Rng
from distrel.search.design_point import LimitState, alignment, distinct, refine

PENALTY = 2e10
LEAST_ALIGNMENT = 0.8
CLUSTERED = 2000
"""K-means finds its centres from about this many points, as more would only cost time."""
SPREAD = 20
"""The distribution index of crossover and mutation: larger keeps children nearer their parents."""


def local_optima(
    limit_state: LimitState, bound: Floats, rng: Rng, size: int, generations: int, clusters: int
) -> Floats:
    """(points, d) within `[-bound, bound]`, one for each cluster. Some are spurious or the same.

    Where nothing fails, the one point that came closest to failing.
    """
    u, g = explore(limit_state, bound, rng, size, generations)
    failing = u[g <= 0]
    if not len(failing):
        return np.asarray(u[[np.argmin(g)]])
    failing = failing[np.argsort(np.linalg.norm(failing, axis=1))]
    thinned = failing[:: 1 + len(failing) // CLUSTERED]
    centres, _ = kmeans(thinned, min(clusters, len(thinned)), iter=1, rng=rng)
    _, nearest = np.unique(vq(failing, centres)[0], return_index=True)
    return np.array([refine(limit_state, start, bound) for start in failing[nearest]])


def qualified(limit_state: LimitState, found: Floats) -> Floats:
    """The true and distinct design points among those `found`, nearest first (Eqs. 16 and 17)."""
    aligned = np.array([alignment(limit_state, point) >= LEAST_ALIGNMENT for point in found])
    # The nearest point is kept regardless: in the corner of a parallel system, no gradient aligns.
    aligned[np.argmin(np.linalg.norm(found, axis=1))] = True
    return distinct(found[aligned])


def explore(
    limit_state: LimitState, bound: Floats, rng: Rng, size: int, generations: int
) -> tuple[Floats, Floats]:
    """Every point of every generation, and the limit state there."""
    u, cost = np.empty((0, len(bound))), np.empty(0)
    children: Floats = rng.uniform(-bound, bound, (size, len(bound)))
    seen, values = [], []
    for generation in range(generations):
        g = limit_state(children)
        seen.append(children)
        values.append(g)
        u = np.vstack([u, children])
        cost = np.append(cost, np.linalg.norm(children, axis=1) + PENALTY * np.maximum(g, 0) ** 2)
        crowding = _crowding(u, 1 - generation / generations)
        survivors = ranking(np.column_stack([cost, crowding]))[:size]
        u, cost = u[survivors], cost[survivors]
        children = offspring(u, -bound, bound, rng)
    return np.vstack(seen), np.concatenate(values)


def _crowding(u: Floats, shrinkage: float) -> Floats:
    """Yang's Eqs. 13 to 15: neighbours within the niche, each counted by how near it is."""
    grid = np.floor((len(u) - 1) * (u - u.min(axis=0)) / np.maximum(np.ptp(u, axis=0), 1e-12))
    # Whole numbers of the narrowest kind that holds every distance are three times as fast.
    kind = np.int16 if grid.size < 2**15 else np.int32
    distances, gaps = np.zeros((2, len(u), len(u)), dtype=kind)
    for column in np.ascontiguousarray(grid.T, dtype=kind):
        distances += np.abs(np.subtract(column[:, None], column, out=gaps), out=gaps)
    np.fill_diagonal(distances, grid.size)
    niche = max(int(shrinkage * distances.min(axis=1).max()), 1)
    return np.asarray(len(u) - np.minimum(distances, niche, out=distances).sum(axis=1) / niche)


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


def offspring(ranked: Floats, lower: Floats, upper: Floats, rng: Rng) -> Floats:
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
