"""A quadratic response surface, fitted by weighted least squares."""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats, Integers

MOST_CROSSED = 20
"""With more variables than this the cross terms are left out, as they would need too many calls."""


def term_count(dimension: int) -> int:
    return 1 + dimension + len(_pairs(dimension)[0])


@dataclass(frozen=True)
class Quadratic:
    """For each of m outputs, `constant + x @ linear + x @ square @ x`."""

    constant: Floats
    linear: Floats
    square: Floats
    """(m, d, d)"""
    errors: Floats
    """(points, m): the error at each fitted point of the surface through all the others."""

    @classmethod
    def fit(cls, x: Floats, y: Floats, weights: Floats) -> "Quadratic":
        d, (i, j) = x.shape[1], _pairs(x.shape[1])
        terms = np.column_stack([np.ones(len(x)), x, x[:, i] * x[:, j]])
        solver = np.linalg.pinv(terms * weights[:, None]) * weights
        coefficients, leverage = solver @ y, np.einsum("ij,ji->i", terms, solver)
        errors = (y - terms @ coefficients) / np.maximum(1 - leverage, 1e-6)[:, None]
        square = np.zeros((y.shape[1], d, d))
        square[:, i, j] = coefficients[d + 1 :].T
        return cls(coefficients[0], coefficients[1 : d + 1], square, errors)

    def __call__(self, x: Floats) -> Floats:
        curved = [np.einsum("ij,ij->i", x @ square, x) for square in self.square]
        return np.asarray(self.constant + x @ self.linear + np.transpose(curved))


def _pairs(dimension: int) -> tuple[Integers, Integers]:
    i, j = np.triu_indices(dimension)
    kept = (i == j) | (dimension <= MOST_CROSSED)
    return i[kept], j[kept]
