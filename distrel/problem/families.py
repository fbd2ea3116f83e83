"""The named distributions, and the sets of parameters that can describe each."""

import math
from functools import partial
from typing import Any

from distrel.errors import InputError
from distrel.problem.marginal import Marginal


def _shifted(law: str, mean: float, std: float) -> Marginal:
    return Marginal(law).moved(mean, std)


def _located(law: str, loc: float, scale: float) -> Marginal:
    return Marginal(law, loc=loc, scale=scale)


def _positive(law: str, mean: float, std: float) -> Marginal:
    if mean <= 0:
        raise InputError(
            f"this distribution is positive, so its mean cannot be {mean:g}. "
            "Give the mean of the variable itself, never that of its logarithm."
        )
    if not 1e-6 <= std / mean <= 1e3:
        raise InputError(f"std / mean is {std / mean:g}. It must lie between 1e-6 and 1000.")
    return Marginal(law, (1.0,)).moved(mean, std)


def _shaped(law: str, shape: float, scale: float) -> Marginal:
    return Marginal(law, (shape,), scale=scale)


def _beta(a: float, b: float, lower: float = 0.0, upper: float = 1.0) -> Marginal:
    return Marginal("beta", (a, b), lower, upper - lower)


def _beta_by_moments(mean: float, std: float, lower: float = 0.0, upper: float = 1.0) -> Marginal:
    if not lower < mean < upper:
        raise InputError(
            f"mean ({mean:g}) must lie between lower ({lower:g}) and upper ({upper:g})."
        )
    if std >= (widest := math.sqrt((mean - lower) * (upper - mean))):
        raise InputError(f"with this mean and these bounds, std must be below {widest:.4g}.")
    return _beta(1, 1, lower, upper).moved(mean, std)


def _exponential(mean: float) -> Marginal:
    if mean <= 0:
        raise InputError(f"mean must be positive, not {mean:g}. Or give std too, to shift it.")
    return Marginal("expon", scale=mean)


def _triangular(lower: float, mode: float, upper: float) -> Marginal:
    if not lower <= mode <= upper:
        raise InputError(
            f"mode ({mode:g}) must lie between lower ({lower:g}) and upper ({upper:g})."
        )
    return Marginal("triang", ((mode - lower) / (upper - lower),), lower, upper - lower)


MOMENTS = ("mean", "std")
BOUNDS = ("lower", "upper")

FAMILIES: dict[str, dict[tuple[str, ...], Any]] = {
    "normal": {MOMENTS: partial(_shifted, "norm")},
    "lognormal": {MOMENTS: partial(_positive, "lognorm")},
    "gumbel": {
        MOMENTS: partial(_shifted, "gumbel_r"),
        ("loc", "scale"): partial(_located, "gumbel_r"),
    },
    "gumbel_min": {
        MOMENTS: partial(_shifted, "gumbel_l"),
        ("loc", "scale"): partial(_located, "gumbel_l"),
    },
    "weibull": {
        MOMENTS: partial(_positive, "weibull_min"),
        ("shape", "scale"): partial(_shaped, "weibull_min"),
    },
    "gamma": {MOMENTS: partial(_positive, "gamma"), ("shape", "scale"): partial(_shaped, "gamma")},
    "beta": {
        MOMENTS + BOUNDS: _beta_by_moments,
        ("a", "b", *BOUNDS): _beta,
        MOMENTS: _beta_by_moments,
        ("a", "b"): _beta,
    },
    "exponential": {
        ("mean",): _exponential,
        ("rate",): lambda rate: _exponential(1 / rate),
        MOMENTS: partial(_shifted, "expon"),
    },
    "uniform": {
        BOUNDS: lambda lower, upper: _located("uniform", lower, upper - lower),
        MOMENTS: partial(_shifted, "uniform"),
    },
    "triangular": {
        ("lower", "mode", "upper"): _triangular,
        MOMENTS: lambda mean, std: _triangular(-1, 0, 1).moved(mean, std),
    },
}
"""Family -> the parameters that describe it together -> what builds it from them."""

BOUNDED = ("beta", "uniform", "triangular")
"""For these `lower` and `upper` are parameters. They truncate any other."""
