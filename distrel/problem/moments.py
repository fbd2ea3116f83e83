"""Shape parameters from a mean and a standard deviation."""

import math
from collections.abc import Callable

import scipy


def _lognormal(cov: float) -> tuple[float, float]:
    return math.sqrt(math.log1p(cov**2)), math.sqrt(1 + cov**2)


def _gamma(cov: float) -> tuple[float, float]:
    return cov**-2, cov**-2


def _weibull(cov: float) -> tuple[float, float]:
    def miss(inverse_shape: float) -> float:
        # 1 + cov² = Γ(1 + 2/k) / Γ(1 + 1/k)²
        spread = math.lgamma(1 + 2 * inverse_shape) - 2 * math.lgamma(1 + inverse_shape)
        return spread - math.log1p(cov**2)

    inverse_shape = scipy.optimize.brentq(miss, 0.0, 100.0, xtol=1e-300, maxiter=500)
    return 1 / inverse_shape, math.gamma(1 + inverse_shape)


SHAPES_FROM_COV: dict[str, Callable[[float], tuple[float, float]]] = {
    "lognorm": _lognormal,
    "gamma": _gamma,
    "weibull_min": _weibull,
}
"""For the laws that start at zero: coefficient of variation -> (shape, mean at scale 1)."""


def beta_shapes(mean: float, std: float) -> tuple[float, float]:
    """For a beta variable on (0, 1). They are positive only if such a variable exists."""
    total = mean * (1 - mean) / std**2 - 1
    return mean * total, (1 - mean) * total
