"""Input transforms: points of standard normal space, in the coordinates that emulators take.

A response to a field tends to be a weighted average of its values where the points act side by
side, and of their reciprocals where they act in series. `Averages` takes its terms from those.
In the scores such a response has a product of every pair of terms, which no number of simulations
within reach could learn. In these terms it is linear.

With z the score at a point, its value to the power ±1 is taken as (exp(λ z) - 1) / λ. That is exact
for a lognormal field, and has the right skew for others.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias, get_args

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.problem.fields.field import Field
from distrel.problem.space import Space
from distrel.problem.states import listed_states

_POINTS = 1000
"""So many of the field's points stand for all, or four for each term if that is more."""
_ROWS = 512
_MOST_SKEW = 2.0
Transform: TypeAlias = Literal[
    "scores", "physical", "logarithms", "independent", "parallel", "series"
]
"""In which a response may be simple: that of a sum of loads in their physical values, a power law
in logarithms, and a difference of strongly correlated inputs in independent scores. The last two
take the `Averages` of fields."""
Columns: TypeAlias = tuple[int, ...] | None
"""Some of the variables, or None for all. Column d + k indicates the k-th listed state."""

_LEAST_GAP = 0.02
"""Tuned. Two transforms are the same unless a coordinate differs by so much on average."""
_INDEPENDENT_GAP = 1.2
"""Derived: that of a correlation of 0.7."""
_TANGENT = 0.1
_INDICATOR = 2.0
"""Tuned. A state may change a response as much as so many deviations of another variable."""


@dataclass(frozen=True)
class Averages:
    columns: list[int]
    shapes: Floats
    """(terms, points)"""
    skew: Floats
    """λ, (points,)"""
    weights: Floats
    """From values at the points to terms, (points, terms)."""

    @classmethod
    def of(cls, space: Space, field: Field, power: int) -> "Averages | None":
        """None where they would be the terms themselves, or the field may have no reciprocal."""
        marginal = field.at(space.constants | space.medians)
        marks = marginal.to_physical(np.array([[-3.0], [-1.0], [0.0], [1.0]]))
        if marginal.discrete or (power < 0 and marks.min() <= 0):
            return None
        low, middle, high = np.broadcast_to(marks[1:] ** power, (3, len(field)))
        skew = np.clip(np.log((high - middle) / (middle - low)), -_MOST_SKEW, _MOST_SKEW)
        if not (np.abs(skew) > 1e-6).all():
            return None
        points = np.random.RandomState(0).permutation(len(field))[: max(_POINTS, 4 * field.count)]
        shapes, columns = field.shapes[:, points], list(map(space.names.index, field.terms))
        return cls(columns, shapes, skew[points], np.linalg.pinv(shapes, rcond=1e-3))

    def __call__(self, terms: Floats) -> Floats:
        averages = terms.copy()
        for first in range(0, len(terms), _ROWS):
            bent = terms[first : first + _ROWS] @ self.shapes * self.skew
            bent = np.clip(bent, -30.0, 30.0, out=bent)
            averages[first : first + _ROWS] += (np.expm1(bent) - bent) / self.skew @ self.weights
        return averages


def with_indicators(space: Space, columns: Columns) -> Columns:
    """The `columns`, and the indicators of their states. Two states need none: a line joins any."""
    own, states = columns or range(space.dimension), listed_states(space)
    sizes = Counter(state.column for state in states if state.column in own)
    more = [space.dimension + k for k, state in enumerate(states) if sizes[state.column] > 2]
    return (*own, *more) if more else columns


def transforms_for(space: Space, columns: Columns) -> list[Transform]:
    """The transforms that differ for these variables."""
    points, transforms = _wide_sample(space), list[Transform]()
    for transform in get_args(Transform):
        gaps = [
            np.abs(points.inputs(transform, columns) - points.inputs(k, columns))
            for k in transforms
        ]
        least = _INDEPENDENT_GAP if transform == "independent" else _LEAST_GAP
        if all(gap.mean(axis=0).max() > least for gap in gaps):
            transforms.append(transform)
    return transforms


class Points:
    """Points `u` (n, d). Each transform is computed once, however many emulators take it."""

    def __init__(self, space: Space, u: Floats) -> None:
        self.space, self.u = space, u
        self._mapped: dict[Transform, Floats] = {}

    @cached_property
    def x(self) -> Floats:
        return self.space.to_physical(np.clip(self.u, -30.0, 30.0))

    def inputs(self, transform: Transform, columns: Columns) -> Floats:
        """One coordinate a variable, of about unit spread."""
        if columns and max(columns) >= (d := self.space.dimension):
            states = [listed_states(self.space)[column - d] for column in columns if column >= d]
            given = self.x[:, [s.column for s in states]] == [s.value for s in states]
            return np.hstack([self.inputs(transform, columns[: -len(states)]), _INDICATOR * given])
        if transform == "independent":
            return self.inputs("scores", columns) @ _whitening(self.space, columns)
        if transform not in self._mapped:
            self._mapped[transform] = self._map(transform)
        return self._mapped[transform] if columns is None else self._mapped[transform][:, columns]

    def _map(self, transform: Transform) -> Floats:
        if transform == "scores":
            return self.space.scores(self.u)
        if transform == "physical":
            return self.space.rescale(self.x)
        mapped = self.inputs("physical", None).copy(order="K")
        if transform != "logarithms":
            for averages in _averages(self.space, 1 if transform == "parallel" else -1):
                mapped[:, averages.columns] = averages(mapped[:, averages.columns])
            return mapped
        for column, cov in zip(*_variation(self.space), strict=True):
            ratio = 1.0 + cov * mapped[:, column]
            np.divide(_logarithm(ratio), np.arcsinh(cov), out=mapped[:, column])
        return mapped


def _logarithm(ratio: Floats) -> Floats:
    """Towards zero, which a normal variable can pass, it goes on as its tangent."""
    if ratio.min(initial=1.0) >= _TANGENT:
        return np.log(ratio)
    return np.log(np.maximum(ratio, _TANGENT)) + np.minimum(ratio / _TANGENT - 1.0, 0.0)


@lru_cache(maxsize=8)
def _wide_sample(space: Space) -> Points:
    return Points(space, 2.0 * np.random.default_rng(0).standard_normal((1000, space.dimension)))


@lru_cache(maxsize=8)
def _variation(space: Space) -> tuple[Integers, Floats]:
    """The variables that are positive to four standard deviations, and their spread over median."""
    zero = space.rescale(np.zeros((1, space.dimension)))[0]
    positive = np.flatnonzero((np.mean(_wide_sample(space).x > 0, axis=0) > 0.97) & (zero < -0.1))
    return positive, -1.0 / zero[positive]


@lru_cache(maxsize=8)
def _averages(space: Space, power: int) -> list[Averages]:
    return list(filter(None, (Averages.of(space, field, power) for field in space.fields)))


@lru_cache(maxsize=8)
def _whitening(space: Space, columns: Columns) -> Floats:
    """Takes from each score what the earlier ones explain of it."""
    steps = np.eye(space.dimension)
    slopes = np.subtract(*(Points(space, s).inputs("scores", columns) for s in (steps, -steps))) / 2
    slopes /= np.maximum(np.linalg.norm(slopes, axis=0), 1e-9)
    correlation = slopes.T @ slopes
    np.fill_diagonal(correlation, 1.0 + 1e-9)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(correlation)).T)
