"""The failure regions of a surrogate: their design points and their shares of Pf."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from distrel.arrays import Floats, Integers, Rng
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.problem.states import listed_states
from distrel.sampling.estimate import Region

_STEP = 1e-3
_BLOCK_NUMBERS = 200_000
_STARTS = 48
_SMALLEST_SHARE = 0.002


class Margins(Protocol):
    """A `Surrogate`, or whatever else predicts the limit states."""

    space: Space

    @property
    def system(self) -> System: ...

    def mean(self, u: Floats, limit_states: Sequence[int] | None = None) -> Floats: ...


def descend(surrogate: Margins, cut_set: tuple[int, ...], u: Floats, steps: int) -> Floats:
    """Move every point towards a locally most likely point at which the whole cut set fails.

    Each step aims at the point nearest the origin that satisfies the linearised limit states:
    Hasofer and Lind (1974) for one, with Hildreth's (1957) iteration for several. A point whose
    steps turn back on themselves takes shorter ones. Points that end safe are dropped.
    A point keeps its states of discrete lists, along which there is no slope.
    """
    space = surrogate.space
    held = np.isin(np.arange(space.dimension), [state.column for state in listed_states(space)])
    if held.any():
        u = np.where(held, space.to_standard(space.to_physical(u)), u)
    pace, last = np.ones((len(u), 1)), np.zeros_like(u)
    for _ in range(steps):
        distance, normal = linearise(surrogate, cut_set, u)
        offset = distance - np.einsum("jnd,nd->jn", normal, u)
        pull, aim = np.zeros_like(distance), np.zeros_like(u)
        for j in list(range(len(cut_set))) * (1 if len(cut_set) == 1 else 12):
            change = np.maximum(offset[j] + np.sum(normal[j] * aim, axis=1), -pull[j])
            pull[j] += change
            aim -= change[:, None] * normal[j]
        move = (aim - u) * ~held
        length = np.linalg.norm(move, axis=1, keepdims=True)
        if np.all(length * pace < 2e-3):
            break
        pace = np.where(np.sum(move * last, axis=1, keepdims=True) < 0, pace / 2, pace)
        last = move * pace * np.minimum(1.0, 2.5 / np.maximum(length, 1e-12))
        u = u + last
    return np.asarray(u[linearise(surrogate, cut_set, u)[0].max(axis=0) < 0.25])


def linearise(surrogate: Margins, cut_set: tuple[int, ...], u: Floats) -> tuple[Floats, Floats]:
    """Each limit state's value over its slope (limit states, points), and its unit gradient.

    The forward differences are taken for a few points at a time, since each needs d² numbers.
    """
    count, dimension = u.shape
    steps = _STEP * np.eye(dimension + 1, dimension, -1)
    blocks = np.array_split(u, max(min(count * steps.size // _BLOCK_NUMBERS, count), 1))
    means = [surrogate.mean((b[:, None] + steps).reshape(-1, dimension), cut_set) for b in blocks]
    values = np.concatenate(means).T.reshape(len(cut_set), count, dimension + 1)
    gradient = (values[..., 1:] - values[..., :1]) / _STEP
    slope = np.maximum(np.linalg.norm(gradient, axis=-1), 1e-12)
    return values[..., 0] / slope, gradient / slope[..., None]


def boundary_distance(surrogate: Margins, u: Floats) -> Floats:
    """From each point to where the system's sign changes, by the local slope. Negative inside."""
    system = surrogate.system
    return system.combine(linearise(surrogate, tuple(range(len(system.names))), u)[0].T)


def distinct(points: Floats, apart: float) -> Integers:
    """The rows, nearest the origin first, that lie at least `apart` from every earlier one."""
    close, kept = cdist(points, points) < apart, list[int]()
    for row in np.argsort(np.sum(points**2, axis=1), kind="stable"):
        if not close[row, kept].any():
            kept.append(row)
    return np.array(kept, dtype=int)


def find_regions(surrogate: Margins, u: Floats, weights: Floats, rng: Rng) -> tuple[Region, ...]:
    """The regions that hold the weighted failing samples `u`, the largest first.

    A sample belongs to the cut set that fails most surely there, and within it to the nearest
    design point. Design points on one flat stretch of the boundary count as one region.
    """
    system, total = surrogate.system, weights.sum()
    if total <= 0:
        return ()
    mean = surrogate.mean(u)
    depth = np.array([mean[:, list(members)].max(axis=1) for members in system.cut_sets])
    regions = []
    for index, members in enumerate(system.cut_sets):
        rows = np.flatnonzero((depth.argmin(axis=0) == index) & (depth.min(axis=0) <= 0))
        if weights[rows].sum() < _SMALLEST_SHARE * total:
            continue
        points = _design_points(surrogate, members, u[rows], weights[rows], rng)
        shares = np.bincount(cdist(u[rows], points).argmin(axis=1), weights[rows], len(points))
        names = tuple(system.names[j] for j in members)
        regions += [
            Region(tuple(point.tolist()), float(share / total), names)
            for point, share in zip(points, shares, strict=True)
            if share >= _SMALLEST_SHARE * total
        ]
    return tuple(sorted(regions, key=lambda region: -region.share))


def _design_points(
    surrogate: Margins, members: tuple[int, ...], u: Floats, weights: Floats, rng: Rng
) -> Floats:
    chances = np.sqrt(weights)  # favours small regions over their share
    starts = u[np.unique(rng.choice(len(u), _STARTS, p=chances / chances.sum()))]
    points = descend(surrogate, members, starts, steps=60)
    if not len(points):
        return u[[np.argmin(np.sum(u**2, axis=1))]]
    points = points[distinct(points, 0.3)]
    kept = [points[0]]
    for point in points[1:]:
        # Between two true regions lies safe ground, even a little beyond the straight line.
        between = np.linspace(point, np.array(kept), 7)[1:-1]
        beyond = 1.0 + 0.15 / np.maximum(np.linalg.norm(between, axis=-1, keepdims=True), 1.0)
        g = surrogate.mean((between * beyond).reshape(-1, len(point)))[:, list(members)]
        if (g.max(axis=1).reshape(5, -1) > 0).any(axis=0).all():
            kept.append(point)
    return np.array(kept)
