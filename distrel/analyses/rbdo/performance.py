"""How far designs are from their targets on a surrogate, cheaply enough to optimise with.

The performance measure of Tu, Choi and Park (1999) is min g(u, v) over |u| = β. Over the slope of g
it is about how far a design's β lies above its target. That is quick and holds everywhere, so it
finds the basins. `SampledMeasure` takes the quantile of g at the allowed Pf in its place, by
importance sampling near one design, and has the last word.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from distrel.arrays import Floats, Rng
from distrel.problem.limit_states import System
from distrel.problem.question import joined
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import unit
from distrel.surrogate.margins import Surrogate

_KEPT = 8
"""Directions for each cut set."""
_SAME = 0.1
_FRESH = 48
_CLIMBERS = 3
_DIFFERENCE = 0.05
_PACES = np.array([1.0, 0.4, 0.1])[:, None, None]
_ROUGH_COUNT = 1000
_FINE_COUNT = 60_000
_ON_THE_BOUNDARY = 0.02
"""A point this close to the boundary, in β, is known to lie on it."""
_SLACK = 0.5
"""With β more than this above it, a target needs no fine sample."""


@dataclass(frozen=True)
class Condition:
    """One cut set of one target."""

    target: int
    members: tuple[int, ...]
    radius: float

    @property
    def key(self) -> str:
        return ",".join(map(str, self.members))


class PerformanceMeasure:
    """Each condition is tried in a few directions only, in which it was worst for some design.

    That errs on the hopeful side. So a design that is found gets its own worst direction added,
    and is sought again if that changes the verdict.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        dimension: int,
        systems: Sequence[System],
        levels: Floats,
        directions: dict[str, Floats],
        rng: Rng,
    ) -> None:
        """Each of the `systems` may fail with its probability in `levels`."""
        self.surrogate, self.levels, self.directions, self.rng = surrogate, levels, directions, rng
        self.dimension = dimension
        self.conditions = [
            Condition(target, members, -float(ndtri(level)))
            for target, (system, level) in enumerate(zip(systems, levels, strict=True))
            for members in system.cut_sets
        ]

    def performance(self, v: Floats, hope: float = 0.0) -> Floats:
        """(designs, conditions), with the models moved by `hope` deviations towards safety."""
        columns = []
        for condition in self.conditions:
            mean, hoped = self.margins(condition, self.points(condition), v, hope)
            columns.append(hoped.min(axis=1) / _slopes(mean, condition.radius))
        # Far from a target its size means little, and must not swamp the others.
        return np.asarray(3 * np.arcsinh(np.column_stack(columns) / 3))

    def points(self, condition: Condition) -> Floats:
        """The medians, and then the condition's directions at its radius."""
        known = self.directions.get(condition.key, np.empty((0, self.dimension)))
        return np.vstack([np.zeros(self.dimension), condition.radius * known])

    def margins(
        self, condition: Condition, u: Floats, v: Floats, hope: float = 0.0, wary: bool = True
    ) -> tuple[Floats, Floats]:
        """The mean and the hoped one, each (designs, points).

        Where the model gives no result, no design can be shown to be safe: a `wary` search stays
        away from there.
        """
        surrogate, members = self.surrogate, condition.members
        points = np.hstack([np.tile(u, (len(v), 1)), np.repeat(v, len(u), axis=0)])
        if hope:
            means, stds = surrogate.predict(points, members)
            mean, hoped = means.max(axis=1), (means + hope * stds).max(axis=1)
        else:
            mean = hoped = surrogate.mean(points, members).max(axis=1)
        if surrogate.in_region.any() and (wary or surrogate.target.crash_is_failure):
            works = 0.5 - surrogate.crash_chance(points, surrogate.mean(points))
            mean, hoped = (np.where(works < 0.5, np.minimum(g, works), g) for g in (mean, hoped))
        return mean.reshape(len(v), -1), hoped.reshape(len(v), -1)

    def aim(self, v: Floats) -> None:
        """Add the directions that are worst for this design."""
        for condition in self.conditions:
            known = self.points(condition)[1:] / condition.radius
            for direction in self._worst(condition, known, v)[::-1]:
                others = known[np.linalg.norm(known - direction, axis=1) > _SAME]
                known = np.vstack([direction, others])
            self.directions[condition.key] = known[:_KEPT]

    def test_point(self, v: Floats) -> Floats:
        """The simulation that is likeliest to show that this design is unsafe."""
        condition = self.conditions[int(self.performance(v[None]).argmin())]
        points = joined(self.points(condition), v)
        mean, std = self.surrogate.predict(points, condition.members)
        # A point that is known to lie on the boundary has nothing more to show.
        room = _ON_THE_BOUNDARY * _slopes(mean.max(axis=1)[None], condition.radius)
        return np.asarray(points[((mean + room) / std).max(axis=1).argmin()])

    def _worst(self, condition: Condition, known: Floats, v: Floats) -> Floats:
        """The worst first."""

        def margin(directions: Floats) -> Floats:
            u = condition.radius * directions.reshape(-1, self.dimension)
            return self.margins(condition, u, v[None])[0].reshape(directions.shape[:-1])

        tried = np.vstack([known, unit(self.rng.standard_normal((_FRESH, self.dimension)))])
        values = margin(tried)
        rows = _apart(tried, np.argsort(values), 1.0, _CLIMBERS)
        now, values, every = tried[rows], values[rows], np.arange(len(rows))
        for _ in range(6):
            slopes = margin(now[:, None] + _DIFFERENCE / condition.radius * np.eye(self.dimension))
            downhill = -unit(slopes - values[:, None])
            steps = np.concatenate([now[None], unit(now + _PACES * (downhill - now) + 1e-9 * now)])
            reached = margin(steps)
            best, before = reached.argmin(axis=0), now
            now, values = steps[best, every], reached[best, every]
            if np.abs(now - before)[values.argmin()].max() < 0.03:
                break
        return np.asarray(now[_apart(now, np.argsort(values), 0.5, _CLIMBERS)])


class SampledMeasure:
    """The margin that each target's system falls below with the allowed probability.

    The samples are the same for all designs, so this is smooth. If it is to be `fine`, a large
    sample at `v` corrects the small one.
    """

    def __init__(self, measure: PerformanceMeasure, v: Floats, fine: bool) -> None:
        self._measure = measure
        self._parts: list[list[tuple[Condition, float]]] = [[] for _ in measure.levels]
        self._samples, self._shifts = [], np.zeros(len(measure.levels))
        centres: list[list[tuple[Floats, float]]] = [[] for _ in measure.levels]
        for condition in measure.conditions:
            u = measure.points(condition)
            mean = measure.margins(condition, u, v[None], wary=False)[0]
            slope = float(_slopes(mean, condition.radius)[0])
            self._parts[condition.target].append((condition, slope))
            rows = _apart(u, np.argsort(mean[0]), 1.0, _CLIMBERS)
            centres[condition.target] += [(u[row], mean[0, row] / slope) for row in rows]
        for target, found in enumerate(centres):
            points, performances = map(np.array, zip(*found, strict=True))
            density = _density(points, performances, measure.levels[target])
            self._samples.append(_drawn(density, _ROUGH_COUNT, measure.rng))
            rough = self._quantile(target, self._samples[-1], v[None], width=0.3)[0]
            if fine and rough < _SLACK:
                sample = _drawn(density, _FINE_COUNT, measure.rng)
                self._shifts[target] = self._quantile(target, sample, v[None], 0.05)[0] - rough

    def performance(self, v: Floats) -> Floats:
        """(designs, targets)."""
        columns = [self._quantile(t, sample, v, 0.3) for t, sample in enumerate(self._samples)]
        return np.column_stack(columns) + self._shifts

    def _quantile(
        self, target: int, sample: tuple[Floats, Floats], v: Floats, width: float
    ) -> Floats:
        """Averaged over a `width` in the logarithm of the probability."""
        (u, mass), measure = sample, self._measure
        parts = self._parts[target]
        margins = np.min([measure.margins(c, u, v, wary=False)[0] / s for c, s in parts], axis=0)
        order = np.argsort(margins, axis=1)
        masses = mass[order]
        below = np.maximum(np.cumsum(masses, axis=1) - masses / 2, 1e-300)
        squares = (np.log(below / measure.levels[target]) / width) ** 2
        weights = masses / below * np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
        ordered = np.take_along_axis(margins, order, axis=1)
        return np.asarray(np.sum(weights * ordered, axis=1) / (weights.sum(axis=1) + 1e-300))


def _slopes(mean: Floats, radius: float) -> Floats:
    """The fall of the margin from the medians, per standard deviation: exact for a plane."""
    fall = np.maximum(mean[:, 0] - mean.min(axis=1), np.ptp(mean, axis=1) / 4)
    return np.asarray(np.maximum(fall, 1e-6 * np.abs(mean[:, 0]) + 1e-30) / radius)


def _apart(points: Floats, order: np.ndarray, gap: float, most: int) -> list[int]:
    rows: list[int] = []
    for row in order.tolist():
        if len(rows) < most and (np.linalg.norm(points[rows] - points[row], axis=1) > gap).all():
            rows.append(row)
    return rows


def _density(centres: Floats, performances: Floats, level: float) -> Mixture:
    """Mostly where failure is nearest, and a little in all directions."""
    dimension = centres.shape[1]
    shares = np.exp(-2 * np.minimum(performances - performances.min(), 2.5))
    roots = np.tile(np.eye(dimension), (len(centres) + 1, 1, 1))
    roots[-1] *= np.sqrt(1 + ndtri(level) ** 2 / dimension)
    centres = np.vstack([centres, np.zeros(dimension)])
    return Mixture(centres, np.r_[0.85 * shares / shares.sum(), 0.15], roots)


def _drawn(density: Mixture, count: int, rng: Rng) -> tuple[Floats, Floats]:
    u = density.sample(count, rng)
    return u, density.weights(u) / count
