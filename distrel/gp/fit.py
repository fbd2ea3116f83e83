"""Find the most likely parameters of a Kriging model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from distrel.arrays import Floats
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.likelihood import Likelihood
from distrel.gp.max_affine import MaxAffineTrend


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
    scale = max(2.0 * float(np.abs(first_gradient).max()), 1.0)

    def scaled(vector: Floats) -> tuple[float, Floats]:
        if np.array_equal(vector, start):
            return 0.0, first_gradient / scale
        loss, gradient = loss_and_gradient(vector)
        return (loss - first_loss) / scale, gradient / scale

    # A hundredth of a unit of log likelihood means nothing, and rounding noise is near that.
    options = {"maxiter": iterations, "maxls": 6, "ftol": 3e-3 / scale, "gtol": 0.05 / scale}
    found = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return found.x, first_loss + scale * float(found.fun)
