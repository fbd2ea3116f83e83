"""The laws whose map from a standard normal `z` to `t`, at loc 0 and scale 1, has a formula.

They are several times quicker than SciPy's quantiles. -ln Φ(z) is an exponential variable that
keeps its digits in both tails, and every extreme-value law is a function of it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Floats


def exponential_of(z: Floats) -> Floats:
    """-ln Φ(z), which falls as z rises."""
    return np.asarray(-scipy.special.log_ndtr(z))


def normal_of(exponential: Floats) -> Floats:
    """The inverse of `exponential_of`."""
    return np.asarray(scipy.special.ndtri_exp(-exponential))


def score_of(below: Floats, above: Floats) -> Floats:
    """z, from the probability of whichever tail is smaller."""
    z = scipy.special.ndtri(np.maximum(np.minimum(below, above), 0.0))
    return np.asarray(np.where(below <= above, z, -z))


def _from_zero(t: Floats) -> Floats:
    return np.maximum(t, 0.0)


CLOSED_FORMS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "lognorm": (lambda z, s: np.exp(s * z), lambda t, s: np.log(_from_zero(t)) / s),
    "gumbel_r": (lambda z: -np.log(exponential_of(z)), lambda t: normal_of(np.exp(-t))),
    "gumbel_l": (lambda z: np.log(exponential_of(-z)), lambda t: -normal_of(np.exp(t))),
    "expon": (lambda z: exponential_of(-z), lambda t: -normal_of(_from_zero(t))),
    "weibull_min": (
        lambda z, k: exponential_of(-z) ** (1 / k),
        lambda t, k: -normal_of(_from_zero(t) ** k),
    ),
    "invweibull": (
        lambda z, k: exponential_of(z) ** (-1 / k),
        lambda t, k: normal_of(_from_zero(t) ** -k),
    ),
}
"""SciPy's name -> (t from z, z from t). Each also takes the law's shapes."""
