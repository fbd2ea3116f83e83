"""The restricted likelihood of Kriging parameters, with σ² profiled out, and its maximum.

With the symbols of `model`, and m = n less the number of free trend terms:

    loss = (m log(yᵀ Q y / m) + log|R| + log|A| - log|Λ|) / 2
    d loss = trace((Q - α αᵀ / σ²) dR) / 2 + αᵀ dy / σ²

The optimiser sees one vector: the logarithms of the length scales, of the trend variances and of
the nugget, then the warp's strength, each only where the form has it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from distrel.arrays import Floats
from distrel.gp.hyperparameters import SMALLEST_NUGGET, Hyperparameters, Specification, term_groups
from distrel.gp.kernels import KERNELS
from distrel.gp.model import Equations
from distrel.gp.trend import FREE, MaxAffineTrend
from distrel.gp.warp import warp

# Each is (lowest, highest, centre of the prior, its standard deviation), for inputs of unit spread.
_LENGTH = (-3.0, 7.0, 1.0, 1.5)
_TREND_VARIANCES = [(-12.0, 20.0, -2.0, 5.0), (-16.0, 16.0, -7.0, 5.0), (-18.0, 16.0, -9.0, 5.0)]
_PLANES_VARIANCE = (-6.0, 22.0, 4.0, 8.0)
_NUGGET = (np.log(SMALLEST_NUGGET), 3.0, -8.0, 6.0)
_STRENGTH = {
    "log": (-16.0, 16.0, 0.0, 1.8),
    "asinh": (0.01, 12.0, 2.0, 2.0),
    "square": (-16.0, 16.0, 0.0, 4.0),
}
_LENGTH_SCATTER = 1.0
"""The prior standard deviation of the log length scales about their own mean."""


class Likelihood:
    def __init__(
        self,
        x: Floats,
        y: Floats,
        form: Specification,
        prior: bool = True,
        planes: MaxAffineTrend | None = None,
    ) -> None:
        self.x, self.y, self.form, self.prior, self.planes = x, y, form, prior, planes
        self._dimension = x.shape[1]
        self._groups = term_groups(form, self._dimension, planes)
        self._variances = int(self._groups.max()) + 1
        rows = [_LENGTH] * self._dimension
        rows += [*_TREND_VARIANCES, _PLANES_VARIANCE][: self._variances]
        rows += [_NUGGET] * form.noisy
        rows += [_STRENGTH[form.warp]] if form.warp != "none" else []
        self.lower, self.upper, self.centre, self._spread = np.array(rows).T
        self.centre[: self._dimension] += 0.5 * np.log(self._dimension)

    def parameters(self, vector: Floats) -> Hyperparameters:
        values, d = np.exp(vector).tolist(), self._dimension
        return Hyperparameters(
            self.form,
            lengths=tuple(values[:d]),
            trend_variances=tuple(values[d : d + self._variances]),
            nugget=values[d + self._variances] if self.form.noisy else SMALLEST_NUGGET,
            warp_strength=float(vector[-1]) if self.form.warp != "none" else 0.0,
            planes=self.planes,
        )

    def vector(self, parameters: Hyperparameters) -> Floats:
        """The inverse of `parameters`, for a model of the same form."""
        positive = [*parameters.lengths, *parameters.trend_variances]
        positive += [parameters.nugget] * self.form.noisy
        strength = [parameters.warp_strength] * (self.form.warp != "none")
        return np.asarray(np.clip([*np.log(positive), *strength], self.lower, self.upper))

    def loss(self, vector: Floats) -> float:
        return self._solve(vector)[0] + self._penalty(vector)[0]

    def loss_and_gradient(self, vector: Floats) -> tuple[float, Floats]:
        loss, solved = self._solve(vector)
        penalty, gradient = self._penalty(vector)
        d, variance = self._dimension, max(solved.misfit / solved.freedom, 1e-200)

        weights = solved.q_matrix() - np.outer(solved.alpha / variance, solved.alpha)
        if self.form.noisy:
            gradient[d + self._variances] += 0.5 * solved.nugget * weights.trace()
        weights *= KERNELS[self.form.kernel].slope(solved.exponent, solved.correlation)
        np.fill_diagonal(weights, 0.0)
        # Σ w_ij (s_i - s_j)² / 2 for each variable, without an (n, n, d) array.
        s = solved.scaled
        gradient[:d] += weights.sum(axis=1) @ s**2 - np.sum(s * (weights @ s), axis=0)

        shrunk = self._groups != FREE
        second_moments = np.sum(solved.trend_whiten**2, axis=0) + solved.beta**2 / variance
        by_term = 0.5 * (1.0 - solved.precisions * second_moments)
        gradient[d : d + self._variances] += np.bincount(self._groups[shrunk], by_term[shrunk])

        if self.form.warp != "none":
            step = 1e-5
            up, down = (warp(self.form.warp, vector[-1] + h, self.y) for h in (step, -step))
            gradient[-1] += solved.alpha @ (up - down) / (2 * step * variance)
        return loss + penalty, gradient

    def _solve(self, vector: Floats) -> tuple[float, Equations]:
        parameters = self.parameters(vector)
        y = warp(self.form.warp, parameters.warp_strength, self.y)
        solved = Equations(self.x, y, parameters)
        fit = solved.freedom * np.log(max(solved.misfit / solved.freedom, 1e-200))
        log_det_prior = np.log(solved.precisions[solved.precisions > 0]).sum()
        return 0.5 * float(fit + solved.log_det_r + solved.log_det_a - log_det_prior), solved

    def _penalty(self, vector: Floats) -> tuple[float, Floats]:
        """Minus the log prior, and its gradient. Few points alone cannot fix many parameters."""
        if not self.prior:
            return 0.0, np.zeros(len(vector))
        d, offset = self._dimension, vector - self.centre
        gradient = offset / self._spread**2
        common = offset[:d].mean()
        gradient[:d] = (offset[:d] - common) / _LENGTH_SCATTER**2 + common / (d * _LENGTH[3] ** 2)
        return 0.5 * float(offset @ gradient), gradient


@dataclass(frozen=True)
class Fit:
    parameters: Hyperparameters
    loss: float
    """Minus the log posterior. It compares between forms with the same free trend terms."""


def fit(
    x: Floats,
    y: Floats,
    form: Specification,
    starts: Sequence[Hyperparameters | float] = (0.0, -1.5),
    prior: bool = True,
    iterations: int = 40,
    planes: MaxAffineTrend | None = None,
) -> Fit:
    """Descend from each start, and keep the best.

    A start is an earlier fit of this form, or a shift of the log length scales from their default.
    """
    likelihood = Likelihood(x, y, form, prior, planes)
    bounds = list(zip(likelihood.lower, likelihood.upper, strict=True))
    fits = []
    for start in starts:
        if isinstance(start, Hyperparameters):
            vector = likelihood.vector(start)
        else:
            vector = likelihood.centre.copy()
            vector[: x.shape[1]] += start
        vector, loss = descend(likelihood.loss_and_gradient, vector, bounds, iterations)
        fits.append(Fit(likelihood.parameters(vector), loss))
    return min(fits, key=lambda found: found.loss)


def descend(
    loss_and_gradient: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    bounds: list[tuple[float, float]],
    iterations: int,
) -> tuple[Floats, float]:
    """The nearest minimum of a log likelihood's negative, and its value."""
    # L-BFGS-B's first step is the raw gradient, which would leap to a bound: scale it to below 1.
    first_loss, first_gradient = loss_and_gradient(start)
    scale, seen = max(2.0 * float(np.abs(first_gradient).max()), 1.0), [(start, first_loss)]

    def scaled(vector: Floats) -> tuple[float, Floats]:
        if np.array_equal(vector, start):
            return 0.0, first_gradient / scale
        loss, gradient = loss_and_gradient(vector)
        seen.append((vector.copy(), loss))
        return (loss - first_loss) / scale, gradient / scale

    # A hundredth of a unit of log likelihood means nothing, and rounding noise is near that.
    options = {"maxiter": iterations, "maxls": 6, "ftol": 3e-3 / scale, "gtol": 0.05 / scale}
    minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    # When a line search fails, SciPy returns the point before it, with the loss of its last trial.
    return min(seen, key=lambda pair: pair[1])
