"""Parameters of a distribution: conditions on them, and shapes from a mean and a std.

Each is a number, or has one entry a point.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Mask
from distrel.errors import InputError

Parameter = Any
"""A number, or an array with one for each point."""


class Impossible(InputError):
    """The parameters describe no distribution."""

    where: Mask
    """The points at which they do not."""


def require(holds: Parameter, message: str, *values: Parameter) -> None:
    """`message` is formatted with the `values` of the first point at which the condition fails."""
    if np.all(holds):
        return
    holds, *arrays = np.broadcast_arrays(holds, *values)
    error = Impossible(message.format(*(array.flat[np.argmin(holds)] for array in arrays)))
    error.where = np.asarray(~holds)
    raise error


def _lognormal(cov: Parameter) -> tuple[Parameter, Parameter]:
    return np.sqrt(np.log1p(cov**2)), np.sqrt(1 + cov**2)


def _gamma(cov: Parameter) -> tuple[Parameter, Parameter]:
    return cov**-2.0, cov**-2.0


def _power_of_exponential(sign: int, cov: Parameter) -> tuple[Parameter, Parameter]:
    """A Weibull variable is an exponential one to the power 1/k, and a Fréchet one to -1/k."""
    power = np.exp(_log_power(sign)(np.log(np.log1p(cov**2))))
    return 1 / power, scipy.special.gamma(1 + sign * power)


@cache
def _log_power(sign: int) -> Any:
    """ln |t| as a function of ln ln(1 + cov²), where 1 + cov² = Γ(1 + 2t) / Γ(1 + t)²."""
    grid = np.linspace(-25, 5 if sign > 0 else 25, 6001)
    t = np.exp(grid) if sign > 0 else -scipy.special.expit(grid) / 2
    spread = scipy.special.gammaln(1 + 2 * t) - 2 * scipy.special.gammaln(1 + t)
    # Near 0 the two terms cancel, and their series has the digits.
    series = sum(scipy.special.zeta(k) * (2**k - 2) / k * (-t) ** k for k in range(2, 20))
    spread = np.where(np.abs(t) < 0.05, series, spread)
    return scipy.interpolate.CubicSpline(np.log(spread), np.log(np.abs(t)))


SHAPES_FROM_COV: dict[str, Callable[[Parameter], tuple[Parameter, Parameter]]] = {
    "lognorm": _lognormal,
    "gamma": _gamma,
    "weibull_min": partial(_power_of_exponential, 1),
    "invweibull": partial(_power_of_exponential, -1),
}
"""For the laws that start at zero: coefficient of variation -> (shape, mean at scale 1)."""


def beta_shapes(mean: Parameter, std: Parameter) -> tuple[Parameter, Parameter]:
    """For a beta variable on (0, 1). They are positive only if such a variable exists."""
    total = mean * (1 - mean) / std**2 - 1
    return mean * total, (1 - mean) * total
