"""The copulas of Clayton, Gumbel and Frank, as maps between standard normal values.

Each is C = ψ(t1 + t2 + ...), where t = ψ⁻¹(rank). Given k variables whose t add up to s, the next
has the conditional rank ψ⁽ᵏ⁾(s + t) / ψ⁽ᵏ⁾(s) (Hofert, Mächler and McNeil 2012). A rank near 1 has
no digits left, so the code holds `e = -ln(conditional rank)`, ln t and ln s, and never a rank.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.problem.distributions.marginal import exponential_of, normal_of, score_of


def _log_expm1(x: Floats) -> Floats:
    return np.asarray(x + np.log(-np.expm1(-x)))


def _log1p_exp(x: Floats) -> Floats:
    return np.asarray(np.logaddexp(0.0, x))


@dataclass(frozen=True)
class Archimedean(ABC):
    theta: float

    def conditional(self, u: Floats, earlier: Floats) -> Floats:
        """The z whose rank, given the `earlier` ones (k, points), is that of `u`."""
        return self._z(self._solve(exponential_of(u), self._log_s(earlier), len(earlier)))

    def independent(self, z: Floats, earlier: Floats) -> Floats:
        """The inverse of `conditional`."""
        return normal_of(self._e(self._log_t(z), self._log_s(earlier), len(earlier)))

    def _log_s(self, earlier: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce(self._log_t(earlier), axis=0))

    @abstractmethod
    def _log_t(self, z: Floats) -> Floats: ...

    @abstractmethod
    def _z(self, log_t: Floats) -> Floats: ...

    @abstractmethod
    def _e(self, log_t: Floats, log_s: Floats, k: int) -> Floats: ...

    @abstractmethod
    def _solve(self, e: Floats, log_s: Floats, k: int) -> Floats:
        """ln t."""


class Clayton(Archimedean):
    """ψ = (1 + t)^(-1/θ)"""

    def _log_t(self, z: Floats) -> Floats:
        return _log_expm1(self.theta * exponential_of(z))

    def _z(self, log_t: Floats) -> Floats:
        return normal_of(_log1p_exp(log_t) / self.theta)

    def _e(self, log_t: Floats, log_s: Floats, k: int) -> Floats:
        return (1 / self.theta + k) * _log1p_exp(log_t - _log1p_exp(log_s))

    def _solve(self, e: Floats, log_s: Floats, k: int) -> Floats:
        return _log1p_exp(log_s) + _log_expm1(e / (1 / self.theta + k))


class Gumbel(Archimedean):
    """ψ = exp(-r), with r = t^(1/θ). Its k-th derivative is ψ / tᵏ times a polynomial in r."""

    def _log_t(self, z: Floats) -> Floats:
        return self.theta * np.log(exponential_of(z))

    def _z(self, log_t: Floats) -> Floats:
        return normal_of(np.exp(log_t / self.theta))

    def _e(self, log_t: Floats, log_s: Floats, k: int) -> Floats:
        return _decay(_log1p_exp(log_t - log_s) / self.theta, *self._mixture(log_s, k))

    def _solve(self, e: Floats, log_s: Floats, k: int) -> Floats:
        return log_s + _log_expm1(self.theta * _step_for(e, *self._mixture(log_s, k)))

    def _mixture(self, log_s: Floats, k: int) -> tuple[Floats, Floats, Floats]:
        powers, factors = np.arange(k + 1), np.eye(k + 1)[0]
        for order in range(k):
            factors = np.roll(factors, 1) / self.theta + (order - powers / self.theta) * factors
        log_r = log_s / self.theta
        return np.exp(log_r), k * self.theta - powers[1:], _shares(factors[1:], log_r)


class Frank(Archimedean):
    """ψ = -ln(1 - y) / θ, with y = (1 - e^-θ) e^-t. Its derivatives are polynomials in y / (1 - y).

    θ is positive: the copula of -θ is this one with a variable mirrored.
    """

    def _log_t(self, z: Floats) -> Floats:
        below, above = (self.theta * scipy.special.ndtr(side * z) for side in (1, -1))
        return np.asarray(np.log(np.log1p(np.exp(-below) * np.expm1(-above) / np.expm1(-below))))

    def _z(self, log_t: Floats) -> Floats:
        t = np.exp(log_t)
        below = _log1p_exp(self._log_odds(t)) / self.theta
        above = np.log1p(-np.expm1(self.theta) * np.expm1(-t)) / self.theta
        return score_of(below, above)

    def _e(self, log_t: Floats, log_s: Floats, k: int) -> Floats:
        log_odds = self._log_odds(np.exp(log_s))
        step = _log1p_exp(_log_expm1(np.exp(log_t)) + _log1p_exp(log_odds))
        return _decay(step, *self._mixture(log_odds, k))

    def _solve(self, e: Floats, log_s: Floats, k: int) -> Floats:
        log_odds = self._log_odds(np.exp(log_s))
        step = _step_for(e, *self._mixture(log_odds, k))
        return np.log(_log1p_exp(_log_expm1(step) - _log1p_exp(log_odds)))

    def _log_odds(self, t: Floats) -> Floats:
        """ln(y / (1 - y))"""
        rest = np.exp(-self.theta - t) - np.expm1(-t)
        return np.asarray(np.log(-np.expm1(-self.theta)) - t - np.log(rest))

    def _mixture(self, log_odds: Floats, k: int) -> tuple[Floats, Floats, Floats]:
        powers, factors = np.arange(1.0, k + 1), np.eye(k)[0]
        for _ in range(k - 1):
            factors = powers * factors + np.roll(powers * factors, 1)
        return np.zeros_like(log_odds), powers, _shares(factors, log_odds)


def _shares(factors: Floats, log_x: Floats) -> Floats:
    """Each term's share of the polynomial factors[0] x + factors[1] x² + ...: (points, terms)."""
    terms = np.log(factors) + np.multiply.outer(log_x, np.arange(1, len(factors) + 1))
    return np.asarray(scipy.special.softmax(terms, axis=-1))


def _decay(step: Floats, r: Floats, rates: Floats, shares: Floats) -> Floats:
    """e = r (exp(step) - 1) - ln Σ shares exp(-rates step), the form of Gumbel's and Frank's."""
    exponents = -np.multiply.outer(step, rates - rates.min())
    small = np.sum(shares * np.expm1(exponents), axis=-1)
    mixed = np.where(small > -0.5, np.log1p(small), np.log(np.sum(shares * np.exp(exponents), -1)))
    return np.asarray(r * np.expm1(step) + rates.min() * step - mixed)


def _step_for(e: Floats, r: Floats, rates: Floats, shares: Floats) -> Floats:
    """The inverse of `_decay`."""
    step = np.minimum(e / (r + rates.min()), np.log1p(e / r))
    if len(rates) == 1:
        # The function is convex and this start lies just above the root: Newton cannot stray.
        for _ in range(6 if r.any() else 0):
            rise = r * np.expm1(step)
            step = step - (rise + rates[0] * step - e) / (rise + r + rates[0])
        return np.asarray(step)
    from scipy.optimize.elementwise import find_root

    def miss(log_step: Floats, e: Floats, r: Floats, *shares: Floats) -> Floats:
        return np.log(_decay(np.exp(log_step), r, rates, np.stack(shares, axis=-1)) / e)

    least = np.minimum(e / rates.max(), np.log1p(e / r)) / 4
    bracket = np.log(least), np.log(1.01 * step)
    return np.asarray(np.exp(find_root(miss, bracket, args=(e, r, *np.moveaxis(shares, -1, 0))).x))
