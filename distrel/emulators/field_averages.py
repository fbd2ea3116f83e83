"""A field's terms, taken from its values or their reciprocals in place of its normal scores.

A response tends to be a weighted average of the values where the points act side by side, and of
their reciprocals where they act in series. In the scores, that has a product of every pair of
terms, which no number of simulations within reach could learn. In these terms it is linear.

With z the score at a point, its value to the power ±1 is taken as (exp(λ z) - 1) / λ. That is exact
for a lognormal field, and has the right skew for others.
"""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats
from distrel.problem.fields.field import Field
from distrel.problem.space import Space

_POINTS = 1000
"""So many of the field's points stand for all, or four for each term if that is more."""
_ROWS = 512
_MOST_SKEW = 2.0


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
