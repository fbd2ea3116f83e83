"""The polynomial part of a Kriging model.

`constant` and `linear` leave their coefficients free, as in universal Kriging. `quadratic` frees
only the constant, and gives the other coefficients Gaussian priors whose variances the likelihood
chooses. Terms that the data do not support then shrink away, and there may be more terms than
points.
"""

from functools import cache
from typing import Literal, TypeAlias

import numpy as np

from distrel.arrays import Floats, Integers

TrendName: TypeAlias = Literal["constant", "linear", "quadratic"]
FREE = -1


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
