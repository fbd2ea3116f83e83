"""Regressions that leave what they cannot resolve as a residual, and cross-validate themselves.

Inputs `x` are (points, variables), of about unit spread.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from distrel.arrays import Floats
from distrel.emulators.active_subspace import gradients
from distrel.emulators.kriging import optimism
from distrel.emulators.scaling import scaled
from distrel.emulators.tuning import TUNING
from distrel.gp.fit import descend, fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.kernels import KERNELS
from distrel.gp.model import Equations, Kriging
from distrel.gp.warp import Warp

Regression: TypeAlias = Callable[[Floats], Floats]

_FOLDS = 10
_MOST_DIRECTIONS = 8
_ITERATIONS = 200
"""Tuned, like the line before. More of them fit the noise."""
_UNUSED = 300.0
"""The length scale with which a variable starts, beside the directions."""
_FORM = Specification("matern", "quadratic", "log", noisy=True)
_PENALTIES = np.geomspace(1e-6, 10.0, 22)
"""Those that ridge regression tries, relative to the mean square of the singular values."""


def fit_smoother(x: Floats, y: Floats, start: Hyperparameters | None) -> Hyperparameters:
    """Those of Kriging with a nugget, with oblique directions if they should forecast better."""
    x, y = x[-TUNING.fitted_points :], scaled(y, False, y)[1][-TUNING.fitted_points :]
    plain = fit(x, y, _FORM, (start if start and not start.ridges else 0.0,), iterations=20)
    dimension = x.shape[1]
    count = min(2 * len(y) // (3 * dimension), _MOST_DIRECTIONS, dimension // 2)
    if not count:
        return plain.parameters
    found = _directions(Kriging.of(x, y, plain.parameters), count)
    lengths = (*[_UNUSED] * dimension, *[1.0] * count)
    guess = replace(plain.parameters, lengths=lengths)
    oblique = fit(np.hstack([x, x @ found.T]), y, _FORM, (guess,), iterations=15)
    parameters = replace(oblique.parameters, ridges=tuple(map(tuple, found.tolist())))
    loss = oblique.loss + len(y) * np.log(optimism(len(y), parameters))
    return parameters if loss < plain.loss else plain.parameters


def _directions(model: Kriging, count: int) -> Floats:
    """The most likely W (count, variables) for Kriging on W x (Tripathy et al. 2016).

    The search starts from the active subspace of the `model`. W has a standard normal prior.
    """
    x, y = model.x, model.y
    form = Specification("matern", noisy=True)

    def loss_and_gradient(vector: Floats) -> tuple[float, Floats]:
        w, own = vector[1:], Hyperparameters(form, (1.0,) * count, nugget=np.exp(vector[0]))
        solved = Equations(z := x @ w.reshape(count, -1).T, y, own)
        variance = max(solved.misfit / solved.freedom, 1e-200)
        loss = solved.freedom * np.log(variance) + solved.log_det_r + solved.log_det_a + w @ w
        weights = solved.q_matrix() - np.outer(solved.alpha / variance, solved.alpha)
        by_nugget = 0.5 * solved.nugget * weights.trace()
        weights *= KERNELS[form.kernel].slope(solved.exponent, solved.correlation)
        by_z = weights @ z - weights.sum(axis=1)[:, None] * z
        return 0.5 * float(loss), np.r_[by_nugget, (by_z.T @ x).ravel() + w]

    axes = np.linalg.svd(gradients(model, x[-80:]), full_matrices=False)[2][:count]
    start = np.r_[-3.0, 0.3 * axes.ravel()]
    bounds = [(-12.0, 3.0)] + [(-10.0, 10.0)] * axes.size
    return descend(loss_and_gradient, start, bounds, _ITERATIONS)[0][1:].reshape(count, -1)


class Smoother:
    """Kriging with a nugget, of one number."""

    def __init__(self, x: Floats, y: Floats, parameters: Hyperparameters, fitted: int) -> None:
        """The `parameters` were `fitted` when there were so many points."""
        self._scaling, y = scaled(y, False, y)
        self._warp = Warp.of(parameters.form.warp, parameters.warp_strength, y)
        model = self._model = Kriging(x, self._warp(y), parameters)
        errors, seen = model.y - model.leave_one_out()[0], min(fitted, TUNING.fitted_points)
        errors[fitted - seen : fitted] *= optimism(seen, parameters)  # The directions knew these.
        self.left_out = self._value(model.y - errors)
        """The forecast of each point from the others."""

    def predict(self, x: Floats) -> Floats:
        return self._value(self._model.mean(x))

    def _value(self, warped: Floats) -> Floats:
        return self._scaling.inverse(self._warp.inverse(warped))


class History:
    """All entries of a long array y (points, length) at once.

    The array is first regressed on the inputs. A second regression, if it forecasts better, adds
    the leading principal components of ŷ|ŷ| as inputs: the first correction of a weakly nonlinear
    system is a linear response to a function of its linear response.
    """

    def __init__(self, x: Floats, y: Floats) -> None:
        squares = _signed_squares(_ridge(x, y)(x))
        _, sizes, rows = np.linalg.svd(squares - squares.mean(axis=0), full_matrices=False)
        count = max((len(x) - x.shape[1]) // 3, 1)
        self._basis = rows[:count].T * np.sqrt(len(x)) / max(sizes[0], 1e-300)
        forecasts, folds = np.empty((2, *y.shape)), np.arange(len(x)) % _FOLDS
        for out in (folds == fold for fold in np.unique(folds)):
            forecasts[:, out] = [stage(x[out]) for stage in self._stages(x[~out], y[~out])]
        best = int(np.argmin(np.sum((forecasts - y) ** 2, axis=(1, 2))))
        self.left_out: Floats = forecasts[best]
        self.predict = self._stages(x, y)[best]

    def _stages(self, x: Floats, y: Floats) -> tuple[Regression, Regression]:
        def extended(x: Floats) -> Floats:
            return np.hstack([x, _signed_squares(first(x)) @ self._basis])

        first = _ridge(x, y)
        second = _ridge(extended(x), y)
        return first, lambda x: second(extended(x))


def _ridge(x: Floats, y: Floats) -> Regression:
    """Ridge regression, with its penalty by generalised cross-validation (Golub et al. 1979)."""
    centre, level = x.mean(axis=0), y.mean(axis=0)
    squares, axes = np.linalg.eigh((x - centre).T @ (x - centre))
    squares, moments = np.maximum(squares, 0.0), axes.T @ ((x - centre).T @ (y - level))
    shrunk = 1.0 / (squares + _PENALTIES[:, None] * max(squares.mean(), 1e-100))
    total = np.sum((y - level) ** 2)
    misfit = total - (2 * shrunk - squares * shrunk**2) @ np.sum(moments**2, axis=1)
    spare = np.maximum(len(x) - 1 - shrunk @ squares, 1e-9)
    best = np.argmin(np.maximum(misfit, 1e-9 * total) / spare**2)
    slopes = axes * shrunk[best] @ moments
    return lambda x: level + (x - centre) @ slopes


def _signed_squares(y: Floats) -> Floats:
    return y * np.abs(y)
