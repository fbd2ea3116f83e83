"""The distribution of a margin g about its forecast s, where it matters: towards zero.

    logit P(g ≤ c) = z = sinh(δ asinh((c - μ) / σ) - ε)

This is a sinh-arcsinh distribution (Jones and Pewsey 2009). Its location μ bends with s, its width
σ varies with s and the inputs, and ε is its skew. Its tails are exponential at δ = 1 and
normal at 2. Far from zero only the side on which a run fell counts, so the safe side's shape
bends no tail. The coefficients have normal priors, and their posterior is taken for normal.

Both g and s come in units of the usual size of g - s.
"""

import numpy as np
from scipy.special import expit, log_expit

from distrel.arrays import Floats

# Standard deviations of the priors. Tuned, on the benchmark's problems with scatter.
_LOCATION = (2.0, 0.25, 0.6)
_LOG_WIDTH = (1.0, 0.5)
_BY_INPUTS = 0.4
"""Of the log width's slope over all inputs together."""
_SKEW_AND_LOG_TAIL = (0.4, 0.25)
_USUAL = np.array([0.0, -0.4, 0.0, 0.22])
"""The priors' centres for μ - s, log σ, ε and log δ. Tuned."""
_FAR, _ABOVE = 7.0, 0.5
"""A run is censored so far from zero, and a safe one so far above its forecast. Tuned."""
_FLOOR = -15.0
"""Of a run's log likelihood, so that no single run decides. Tuned."""
_STEP = 1e-5
_ITERATIONS = 60


class Scatter:
    def __init__(self, forecast: Floats, x: Floats, g: Floats) -> None:
        """Each `forecast` was made without its own run. `x` is (runs, inputs). `g` may be -inf."""
        finite = g[np.isfinite(g)]
        # An extreme value may be a cap on the output.
        low = np.maximum(np.minimum(forecast, 0.0) - _FAR, min(finite.min(), 0.0))
        high = np.maximum(np.minimum(forecast + _ABOVE, min(finite.max(), _FAR)), 1e-9)
        self._reach = max(float(np.quantile(np.abs(forecast), 0.6)), 1.0)
        self._centre = x.mean(axis=0)
        # A run that counts as failed, whatever its margin, is known only to lie below zero.
        self._side = np.where(g <= low, 1.0, np.where(g >= high, -1.0, 0.0))
        self._level = np.where(np.isneginf(g), 0.0, np.clip(g, low, high))
        self._ends = np.cumsum([len(_LOCATION), len(_LOG_WIDTH) + x.shape[1], 1])
        by_inputs = np.full(x.shape[1], _BY_INPUTS / np.sqrt(x.shape[1]))
        priors = np.concatenate([_LOCATION, _LOG_WIDTH, by_inputs, _SKEW_AND_LOG_TAIL])
        self.coefficients, self.covariance = self._fit(forecast, x, priors**-2.0)

    def score(self, forecast: Floats, x: Floats) -> Floats:
        """z at zero, the log odds of failure."""
        shape = self._shape(forecast, self._terms(forecast, x), self.coefficients)
        return _standardised(0.0, shape)[0]

    def gradient(self, forecast: Floats, x: Floats, mass: Floats) -> Floats:
        """Of Σ mass × chance of failure, to the coefficients."""
        terms = self._terms(forecast, x)
        shape = self._shape(forecast, terms, self.coefficients)
        z = _standardised(0.0, shape)[0]
        density = mass * expit(z) * expit(-z)
        slopes = [(_standardised(0.0, moved)[0] - z) / _STEP for moved in _nudged(shape)]
        return np.concatenate([density * s @ t for s, t in zip(slopes, terms, strict=True)])

    def _terms(self, forecast: Floats, x: Floats) -> list[Floats]:
        """What μ, log σ, ε and log δ are linear in. All but s itself level off far from zero."""
        one, near = np.ones(len(x)), np.tanh(forecast / (2 * self._reach))
        bounded = 2 * self._reach * near
        return [
            np.column_stack([one, bounded, self._reach * near**2]),
            np.column_stack([one, near, x - self._centre]),
            one[:, None],
            one[:, None],
        ]

    def _shape(self, forecast: Floats, terms: list[Floats], coefficients: Floats) -> Floats:
        parts = np.split(coefficients, self._ends)
        shape = np.array([t @ part for t, part in zip(terms, parts, strict=True)])
        shape[0] += forecast
        return np.asarray(shape + _USUAL[:, None])

    def _log_likelihoods(self, shape: Floats) -> Floats:
        z, log_slope = _standardised(self._level, shape)
        exact = log_slope + log_expit(z) + log_expit(-z)
        own: Floats = np.where(self._side, log_expit(self._side * z), exact)
        return np.asarray(np.logaddexp(own, _FLOOR))

    def _fit(self, forecast: Floats, x: Floats, precisions: Floats) -> tuple[Floats, Floats]:
        """The posterior's mode and covariance.

        It takes the outer product of the runs' gradients for the Hessian (Berndt et al. 1974).
        """
        best, terms = np.zeros(len(precisions)), self._terms(forecast, x)

        def merit(coefficients: Floats) -> float:
            fit = self._log_likelihoods(self._shape(forecast, terms, coefficients)).sum()
            return float(fit - 0.5 * precisions @ coefficients**2)

        for _ in range(_ITERATIONS):
            shape = self._shape(forecast, terms, best)
            here = self._log_likelihoods(shape)
            slopes = [(self._log_likelihoods(moved) - here) / _STEP for moved in _nudged(shape)]
            scores = np.hstack([s[:, None] * t for s, t in zip(slopes, terms, strict=True)])
            information = scores.T @ scores + np.diag(precisions)
            step = np.linalg.solve(information, scores.sum(axis=0) - precisions * best)
            trials = [best + length * step for length in (0.0, 0.03, 0.15, 0.5, 1.0, 2.5)]
            merits = [merit(trial) for trial in trials]
            best = trials[int(np.argmax(merits))]
            if max(merits) < merits[0] + 0.003:
                break
        return best, np.linalg.inv(information)


def _standardised(level: Floats | float, shape: Floats) -> tuple[Floats, Floats]:
    """z, and the logarithm of its slope to the level. `shape` is μ, log σ, ε and log δ."""
    location, skew = shape[0], shape[2]
    log_width, log_tail = shape[1].clip(-20.0, 20.0), shape[3].clip(-3.0, 3.0)
    offset = (level - location) * np.exp(-log_width)
    angle = np.clip(np.exp(log_tail) * np.arcsinh(offset) - skew, -30.0, 30.0)
    return np.sinh(angle), np.log(np.cosh(angle) / np.hypot(1.0, offset)) + log_tail - log_width


def _nudged(shape: Floats) -> list[Floats]:
    return [shape + _STEP * row[:, None] for row in np.eye(len(shape))]
