"""The trend of a Kriging model: a polynomial, and perhaps a max-affine part.

`constant` and `linear` leave their coefficients free, as in universal Kriging. `quadratic` frees
only the constant, and gives the other coefficients Gaussian priors whose variances the likelihood
chooses. Terms that the data do not support then shrink away, and there may be more terms than
points.

The max-affine part is the greatest of some planes, with its edges rounded and its height bent:

    m(x) = τ log Σ exp((a_k + b_k·x) / τ),    height(x) = log(1 + c m) / c

The bend c lets planes in an output serve a model of its logarithm. Kriging takes the height's
derivatives to a, b, τ and c as further trend terms, which carries their doubt into its own.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, TypeAlias

import numpy as np

from distrel.arrays import Floats, Integers, Json

TrendName: TypeAlias = Literal["constant", "linear", "quadratic"]
FREE = -1
_TANGENT = 0.1
"""Below this value of 1 + c m, the logarithm goes on as its tangent."""


def basis(trend: TrendName, x: Floats, out: Floats | None = None) -> Floats:
    """The terms at points `x` (variables, points), as (terms, points)."""
    dimension = len(x)
    if out is None:
        out = np.empty((len(groups(trend, dimension)), x.shape[1]))
    out[0] = 1.0
    if trend != "constant":
        out[1 : dimension + 1] = x
    if trend == "quadratic":
        # The sum of the squares lets one coefficient carry a curvature common to all variables.
        np.multiply(x, x, out=out[dimension + 1 : -1]).sum(axis=0, out=out[-1])
    return out


@cache
def groups(trend: TrendName, dimension: int) -> Integers:
    """For each term, which prior variance it takes, or FREE."""
    if trend == "quadratic":
        return np.repeat([FREE, 0, 1, 2], [1, dimension, dimension, 1])
    return np.full(1 if trend == "constant" else dimension + 1, FREE)


@dataclass(frozen=True)
class MaxAffineTrend:
    sign: int
    """The trend is the height times this: -1 for the least of some planes."""
    coefficients: tuple[tuple[float, ...], ...]
    """a, then b, for each plane."""
    spreads: tuple[tuple[float, ...], ...]
    """Their prior standard deviations."""
    softness: float
    bend: float
    bend_spread: float

    @classmethod
    def from_json(cls, data: Json) -> "MaxAffineTrend":
        tables = {key: rows(np.array(data[key])) for key in ("coefficients", "spreads")}
        return cls(**{**data, **tables})

    @cached_property
    def term_spreads(self) -> Floats:
        return np.append(self.spreads, [self.softness, self.bend_spread])

    def terms(self, x: Floats) -> Floats:
        """Like `trend.basis`, and scaled so that each coefficient has unit prior variance."""
        slopes = height(np.array(self.coefficients), self.softness, self.bend, x)[1]
        return slopes * self.term_spreads[:, None]


def rows(table: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, table.tolist()))


def height(coefficients: Floats, softness: float, bend: float, x: Floats) -> tuple[Floats, Floats]:
    """At points `x` (variables, points), with its derivatives (unknowns, points)."""
    x = np.vstack([np.ones(x.shape[1]), x])
    levels = coefficients @ x
    top = levels.max(axis=0)
    shares = np.exp(np.maximum((levels - top) / softness, -50.0))
    m = top + softness * np.log(shares.sum(axis=0))
    shares /= shares.sum(axis=0)

    bend = bend if abs(bend) > 1e-4 else 1e-4
    ratio = np.maximum(1 + bend * m, _TANGENT)
    bent = (np.log(ratio) + (1 + bend * m) / ratio - 1) / bend
    slopes = np.empty((coefficients.size + 2, x.shape[1]))
    slopes[:-2] = ((shares / ratio)[:, None] * x).reshape(coefficients.size, -1)
    slopes[-2] = (m - np.sum(shares * levels, axis=0)) / softness / ratio
    slopes[-1] = (m / ratio - bent) / bend
    return bent, slopes
