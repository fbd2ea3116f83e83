"""A copula: how the ranks of some variables depend on each other, whatever their distributions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.problem.dependence.archimedean import Archimedean, Clayton, Frank, Gumbel
from distrel.problem.distributions.conditional import Term
from distrel.problem.formulas.expression import Expression

ELLIPTICAL = ("gaussian", "student")
ONE_SIDED = ("clayton", "gumbel")
"""These have one tail that is more dependent than the other, and no negative tau."""
COPULAS = (*ELLIPTICAL, *ONE_SIDED, "frank")
MIRRORED = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}
"""Rotation -> the sign of the first variable, and of the others."""
STRONGEST = 0.99
"""Of Kendall's tau."""


@dataclass(frozen=True)
class Elliptical:
    """Student's copula with one correlation for all pairs. With `df` infinite it is Gaussian."""

    rho: float
    df: float = math.inf

    def conditional(self, u: Floats, earlier: Floats) -> Floats:
        centre, spread = self._given(earlier)
        return _to_normal(centre + spread * _to_student(u, self.df + len(earlier)), self.df)

    def independent(self, z: Floats, earlier: Floats) -> Floats:
        centre, spread = self._given(earlier)
        return _to_normal((_to_student(z, self.df) - centre) / spread, self.df + len(earlier))

    def _given(self, earlier: Floats) -> tuple[Floats, Floats | float]:
        t, k = _to_student(earlier, self.df), len(earlier)
        weight, total = self.rho / (1 + (k - 1) * self.rho), t.sum(axis=0)
        variance = 1 - k * self.rho * weight
        if math.isfinite(self.df):
            distance = (np.sum(t * t, axis=0) - weight * total**2) / (1 - self.rho)
            variance = variance * (self.df + distance) / (self.df + k)
        return weight * total, np.sqrt(variance)


Link = Elliptical | Archimedean
"""The Rosenblatt transform of a copula that treats all its variables alike. `conditional` gives the
z whose rank, given the `earlier` ones (k, points), is that of `u`. `independent` is its inverse."""


def _to_student(z: Floats, df: float) -> Floats:
    if math.isinf(df):
        return z
    return np.asarray(np.copysign(scipy.special.stdtrit(df, scipy.special.ndtr(-np.abs(z))), z))


def _to_normal(t: Floats, df: float) -> Floats:
    if math.isinf(df):
        return t
    return np.asarray(np.copysign(scipy.special.ndtri(scipy.special.stdtr(df, -np.abs(t))), t))


def _frank_tau(theta: float) -> float:
    """1 - 4 (1 - D(θ)) / θ, with Debye's function D, in a form that is exact near 0."""
    if abs(theta) < 1e-3:
        return theta / 9
    area = scipy.integrate.quad(lambda t: t / 2 / math.tanh(t / 2) - 1, 0, abs(theta))[0]
    return math.copysign(4 * area / theta**2, theta)


_TAU: dict[str, Callable[[float], float]] = {
    **dict.fromkeys(ELLIPTICAL, lambda rho: 2 / math.pi * math.asin(rho)),
    "clayton": lambda theta: theta / (theta + 2),
    "gumbel": lambda theta: 1 - 1 / theta,
    "frank": _frank_tau,
}
_PARAMETER: dict[str, Callable[[float], float]] = {
    **dict.fromkeys(ELLIPTICAL, lambda tau: math.sin(math.pi * tau / 2)),
    "clayton": lambda tau: 2 * tau / (1 - tau),
    "gumbel": lambda tau: 1 / (1 - tau),
    "frank": lambda tau: scipy.optimize.brentq(lambda t: _frank_tau(t) - tau, -500, 500),
}


@dataclass(frozen=True)
class Copula:
    """Of `tau` and `parameter`, which is the family's own rho or theta, just one is given."""

    variables: tuple[str, ...]
    family: str
    tau: Term | None = None
    parameter: Term | None = None
    df: Term | None = None
    rotation: int = 0

    @property
    def names(self) -> tuple[str, ...]:
        """The constants that it uses."""
        texts = (term for term in (self.tau, self.parameter, self.df) if isinstance(term, str))
        return tuple(dict.fromkeys(name for text in texts for name in Expression(text).names))

    def link(self, constants: Mapping[str, float]) -> tuple[Link, tuple[int, ...]]:
        """The copula before its rotation, and the sign that each variable has in it."""
        count, (first, others) = len(self.variables), MIRRORED[self.rotation]
        tau, parameter = self.strength(constants)
        can_oppose = self.family in ELLIPTICAL and parameter > 1 / (1 - count)
        if count > 2 and tau < 0 and not can_oppose:
            raise InputError(
                f"{count} variables cannot all have a tau of {tau:g} with each other under this "
                "copula. Join them in pairs."
            )
        link: Link
        if self.family == "student":
            df = _value(self.df, constants)
            if not df >= 1:
                raise InputError(f"df must be 1 or more, not {df:g}.")
            link = Elliptical(parameter, df)
        elif self.family == "gaussian" or abs(tau) < 1e-9:
            link = Elliptical(parameter if self.family == "gaussian" else 0.0)
        else:
            kind = {"clayton": Clayton, "gumbel": Gumbel}.get(self.family, Frank)
            link, first = kind(abs(parameter)), -first if parameter < 0 else first
        return link, (first, *[others] * (count - 1))

    def strength(self, constants: Mapping[str, float]) -> tuple[float, float]:
        """Kendall's tau, after any rotation, and the family's own parameter."""
        opposed = self.rotation in (90, 270)
        if self.tau is None:
            parameter = self._in_range(_value(self.parameter, constants))
            tau = _TAU[self.family](parameter)
        else:
            tau = _value(self.tau, constants)
        if not abs(tau) <= STRONGEST:
            raise InputError(
                f"tau must lie between -{STRONGEST} and {STRONGEST}, not {tau:g}. If one variable "
                "follows from the other, compute it in the model."
            )
        if self.family in ONE_SIDED and tau < 0 and not opposed:
            raise InputError(
                f"a {self.family} copula has no negative tau such as {tau:g}. Add rotation = 90 "
                "or 270, which mirror the first or the second variable."
            )
        if self.tau is not None:
            parameter = _PARAMETER[self.family](abs(tau) if opposed else tau)
        return -abs(tau) if opposed else tau, parameter

    def _in_range(self, parameter: float) -> float:
        if self.family in ELLIPTICAL and not abs(parameter) < 1:
            raise InputError(f"rho must lie between -1 and 1, not {parameter:g}.")
        if self.family in ONE_SIDED and not parameter >= (least := ONE_SIDED.index(self.family)):
            raise InputError(
                f"theta of a {self.family} copula must be {least} or more, not {parameter:g}. "
                "For opposed variables, add rotation = 90 or 270."
            )
        return parameter


def _value(term: Term | None, constants: Mapping[str, float]) -> float:
    assert term is not None
    return float(Expression(term)(constants)) if isinstance(term, str) else term
