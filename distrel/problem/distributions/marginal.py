"""One random variable, and its map to a standard normal one.

`x = loc + scale * t`, where `t` follows a SciPy distribution cut off at `lower` and `upper`.
`z` is the standard normal value of the same rank. Each half of the map works with its own tail's
probability: `1 - 6e-16`, the rank at 8 standard deviations, has one digit left in a double.

The parameters may be arrays with one entry a point. Only the two maps work then.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np
import scipy  # SciPy loads its subpackages on first use, and `stats` takes most of a second.

from distrel.arrays import Floats, Json, Mask, with_lists
from distrel.errors import InputError

Parameter = Any
"""A number, or an array with one for each point."""
FARTHEST = 37.0
"""Beyond this many standard deviations the tail's probability underflows."""

FAMILY_OF_LAW = {
    "norm": "normal",
    "lognorm": "lognormal",
    "gumbel_r": "gumbel",
    "gumbel_l": "gumbel_min",
    "weibull_min": "weibull",
    "gamma": "gamma",
    "beta": "beta",
    "expon": "exponential",
    "uniform": "uniform",
    "triang": "triangular",
    "invweibull": "frechet",
    "genextreme": "gev",
    "rayleigh": "rayleigh",
    "logistic": "logistic",
    "laplace": "laplace",
}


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


def exponential_of(z: Floats) -> Floats:
    """-ln Φ(z), which falls as z rises, and keeps its digits in both tails."""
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
"""SciPy's name -> (t from z, z from t). Each also takes the law's shapes. They are several times
quicker than SciPy's quantiles."""


def plain(value: Parameter) -> Parameter:
    """One number as a float of Python's, which JSON takes and which prints as a number."""
    return value if np.ndim(value) else float(value)


@dataclass(frozen=True)
class Marginal:
    """The default is the standard normal variable."""

    law: str = "norm"
    """A continuous distribution's name in `scipy.stats`."""
    shapes: tuple[Parameter, ...] = ()
    loc: Parameter = 0.0
    scale: Parameter = 1.0
    lower: Parameter | None = None
    upper: Parameter | None = None
    unit: str = ""

    discrete: ClassVar[bool] = False

    @property
    def family(self) -> str:
        """The distribution's name in a job file."""
        return FAMILY_OF_LAW.get(self.law, f"scipy:{self.law}")

    @property
    def truncated(self) -> bool:
        return self.lower is not None or self.upper is not None

    @property
    def is_normal(self) -> bool:
        return self.law == "norm" and not self.truncated

    @property
    def mean(self) -> float:
        """Of the variable as it is sampled, so after any truncation."""
        return self._moments[0]

    @property
    def std(self) -> float:
        return self._moments[1]

    @cached_property
    def support(self) -> tuple[Parameter, Parameter]:
        low, high = (self.loc + self.scale * t for t in self._law.support(*self.shapes))
        return (
            plain(low if self.lower is None else np.maximum(low, self.lower)),
            plain(high if self.upper is None else np.minimum(high, self.upper)),
        )

    @property
    def kept(self) -> Parameter:
        """The probability that truncation leaves."""
        return self._cut[2]

    def to_physical(self, z: Floats | float) -> Floats:
        z = np.asarray(z, dtype=float)
        if self.is_normal:
            return np.asarray(self.loc + self.scale * z)
        z = np.asarray(np.clip(z, -FARTHEST, FARTHEST))
        with np.errstate(divide="ignore", over="ignore"):
            x = self._quantile(z)
        if np.isfinite(x).all():
            return x
        # Some of SciPy's quantiles overflow, or take the upper tail as 1 - p and so end early.
        return np.asarray(np.where(np.isfinite(x), x, self._quantile(np.clip(z, -8.0, 8.0))))

    def to_standard(self, x: Floats | float) -> Floats:
        """Infinite on and outside the ends of the support."""
        t = self._reduced(x)
        if self.is_normal:
            return t
        if self.law in CLOSED_FORMS and not self.truncated:
            with np.errstate(divide="ignore", over="ignore"):
                return np.asarray(CLOSED_FORMS[self.law][1](t, *self.shapes))
        cut_below, cut_above, kept = self._cut
        with np.errstate(over="ignore"):
            cdf, sf = self._law.cdf(t, *self.shapes), self._sf(t)
        below = np.where(cdf <= 0.5, cdf - cut_below, (cut_above + kept) - sf)
        above = np.where(sf <= 0.5, sf - cut_above, (cut_below + kept) - cdf)
        return score_of(below / kept, above / kept)

    def log_pdf(self, x: Floats | float) -> Floats:
        inside = self._law.logpdf(self._reduced(x), *self.shapes) - math.log(self.scale * self.kept)
        low, high = self.support
        outside = (np.asarray(x) < low) | (np.asarray(x) > high)
        return np.asarray(np.where(outside, -np.inf, inside))

    def moved(self, mean: Parameter, std: Parameter) -> "Marginal":
        """The member of this family that has another mean and standard deviation.

        Truncation bounds stay, and so do the origin of a lognormal, Weibull, Fréchet or gamma
        variable and the ends of a beta one. Any other is shifted and stretched.
        """
        if not self.truncated:
            return self._refitted(mean, std)
        parent = replace(self, lower=None, upper=None)

        def candidate(step: Floats) -> Marginal:
            return self._refitted(
                parent.mean + parent.std * float(step[0]), parent.std * math.exp(step[1])
            )

        def miss(step: Floats) -> list[float]:
            trial = candidate(step)
            return [(trial.mean - mean) / std, trial.std / std - 1]

        return candidate(scipy.optimize.root(miss, np.zeros(2), tol=1e-12).x)

    def describe(self) -> Json:
        return {f.name: with_lists(getattr(self, f.name)) for f in fields(Marginal)}

    def _quantile(self, z: Floats) -> Floats:
        if self.law in CLOSED_FORMS and not self.truncated:
            return np.asarray(self.loc + self.scale * CLOSED_FORMS[self.law][0](z, *self.shapes))
        cut_below, cut_above, kept = self._cut
        below = cut_below + kept * scipy.special.ndtr(z)
        above = cut_above + kept * scipy.special.ndtr(-z)
        below, above, *_ = np.broadcast_arrays(below, above, *self.shapes)
        left, t = below <= 0.5, np.empty(below.shape)
        for half, tail, quantile in ((left, below, self._law.ppf), (~left, above, self._isf)):
            shapes = (np.broadcast_to(s, t.shape)[half] if np.ndim(s) else s for s in self.shapes)
            t[half] = quantile(tail[half], *shapes)
        return np.asarray(np.clip(self.loc + self.scale * t, *self.support))

    def _refitted(self, mean: Parameter, std: Parameter) -> "Marginal":
        """`moved`, for the moments before truncation."""
        if self.law == "beta":
            shapes = beta_shapes((mean - self.loc) / self.scale, std / self.scale)
            return replace(self, shapes=shapes)
        if self.law in SHAPES_FROM_COV:
            shape, unit_mean = SHAPES_FROM_COV[self.law](std / (mean - self.loc))
            return replace(self, shapes=(plain(shape),), scale=plain((mean - self.loc) / unit_mean))
        unit_mean, unit_std = self._unit_moments
        scale = std / unit_std
        return replace(self, loc=mean - scale * unit_mean, scale=scale)

    @property
    def _law(self) -> Any:
        return getattr(scipy.stats, self.law)

    def _reduced(self, x: Floats | float) -> Floats:
        return np.asarray((np.asarray(x, dtype=float) - self.loc) / self.scale)

    # SciPy takes the triangle's upper tail as 1 - cdf. Its mirror image has the digits.
    def _sf(self, t: Floats) -> Any:
        if self.law == "triang":
            return self._law.cdf(1 - t, 1 - self.shapes[0])
        return self._law.sf(t, *self.shapes)

    def _isf(self, above: Floats, *shapes: Parameter) -> Any:
        if self.law == "triang":
            return 1 - self._law.ppf(above, 1 - shapes[0])
        return self._law.isf(above, *shapes)

    @property
    def _cut_at(self) -> list[Parameter]:
        """Truncation keeps each t above the first of these, and up to the second."""
        return [self._reduced(end) for end in self.support]

    @cached_property
    def _cut(self) -> tuple[Parameter, Parameter, Parameter]:
        """The probabilities below `lower`, above `upper`, and between them."""
        if not self.truncated:
            return 0.0, 0.0, 1.0
        with np.errstate(over="ignore"):
            cdf = [self._law.cdf(t, *self.shapes) for t in self._cut_at]
            sf = [self._sf(t) for t in self._cut_at]
        kept = np.where(cdf[0] <= 0.5, cdf[1] - cdf[0], sf[0] - sf[1])
        return plain(cdf[0]), plain(sf[1]), plain(kept)

    @property
    def _unit_moments(self) -> tuple[Parameter, Parameter]:
        if self.law == "norm":
            return 0.0, 1.0
        mean, variance = self._law.stats(*self.shapes)
        return plain(mean), plain(np.sqrt(variance))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if not self.truncated:
            mean, std = self._unit_moments
            return self.loc + self.scale * mean, self.scale * std
        # The trapezoidal rule converges geometrically under a Gaussian weight.
        return self._integrated(np.linspace(-10, 10, 801))

    def _integrated(self, z: Floats) -> tuple[float, float]:
        """The mean and the std, from evenly spaced `z`."""
        x, weights = self.to_physical(z), np.exp(-z * z / 2)
        mean = float(np.average(x, weights=weights))
        return mean, math.sqrt(np.average((x - mean) ** 2, weights=weights))
