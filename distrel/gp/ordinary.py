"""Ordinary Kriging by plain maximum likelihood, as the DACE toolbox and the papers have it.

With the symbols of `model`, a Gaussian correlation and a constant trend:

    loss = (n log σ² + log|R|) / 2,    σ² = yᵀ Q y / n
    d loss = trace((R⁻¹ - α αᵀ / σ²) dR) / 2

A population-based optimiser, as in Qin et al. (2022), Eq. 24, asks for thousands of likelihoods and
no gradient. For it, a whole population of correlation matrices is factorised in one call.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from distrel.arrays import Floats
from distrel.gp.fit import descend
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging, cholesky

LOG_LENGTHS = (-3.0, 18.0)
"""At the upper end a variable drops out of the correlation, to the last bit."""
GlobalSearch: TypeAlias = Callable[
    [Callable[[Floats], Floats], Floats, Floats], tuple[Floats, float]
]
"""Minimises a function of (agents, parameters) between a lower and an upper bound."""

_SEARCHED = (-2.0, 7.0)
"""Where a search looks. The descent that follows it may go farther."""
NUMBERS_AT_ONCE = 50_000


def fit_ordinary(x: Floats, y: Floats, starts: Sequence[Floats]) -> Hyperparameters:
    """Descend from each start, a vector of log length scales, and keep the best."""
    loss, bounds = partial(loss_and_gradient, x, y), [LOG_LENGTHS] * x.shape[1]
    found = [descend(loss, start, bounds, iterations=40) for start in starts]
    log_lengths, _ = min(found, key=lambda pair: pair[1])
    lengths = tuple(np.exp(log_lengths).tolist())
    return Hyperparameters(Specification(), lengths, nugget=rounding_nugget(len(x)))


def usual_starts(dimension: int) -> list[Floats]:
    """A smooth one and a rough one. Distances grow with the root of the dimension."""
    return [np.full(dimension, shift + np.log(dimension) / 2) for shift in (1.0, -0.5)]


def rounding_nugget(count: int) -> float:
    """That of DACE. A larger one keeps the samples nearest the surface in doubt."""
    return (10 + count) * float(np.finfo(float).eps)


def rounding_deviation(model: Kriging) -> float:
    """The deviation that a simulation cannot lessen much, as the nugget blurs it by as much."""
    return float(np.sqrt(2 * max(model.nugget, 1e-14) * model.variance))


def loss_and_gradient(x: Floats, y: Floats, log_lengths: Floats) -> tuple[float, Floats]:
    n, scaled = len(x), x * np.exp(-log_lengths)
    # Correlations below e⁻¹⁰⁰ mean nothing, and their products would be slow subnormal numbers.
    correlation = np.exp(-0.5 * np.minimum(cdist(scaled, scaled, "sqeuclidean"), 200.0))
    factor, _ = cholesky(correlation, rounding_nugget(n), 0.0)
    whiten = lapack.dtrtri(factor, lower=1)[0]
    ones, data = whiten.sum(axis=1), whiten @ y
    residual = data - ones @ data / (ones @ ones) * ones
    variance, alpha = max(residual @ residual / n, 1e-200), whiten.T @ residual
    weights = (whiten.T @ whiten - np.outer(alpha / variance, alpha)) * correlation
    np.fill_diagonal(weights, 0.0)
    gradient = weights.sum(axis=1) @ scaled**2 - np.sum(scaled * (weights @ scaled), axis=0)
    return float(n * np.log(variance) / 2 + np.log(factor.diagonal()).sum()), gradient


def search_lengths(x: Floats, y: Floats, search: GlobalSearch) -> Floats:
    """The logarithms of the best length scales that `search` finds."""
    lower, upper = np.outer(_SEARCHED, np.ones(x.shape[1]))
    return search(partial(losses, x, y), lower, upper)[0]


def losses(x: Floats, y: Floats, log_lengths: Floats) -> Floats:
    """(n log σ² + log|R|) / 2 for each row of `log_lengths`, with the Gaussian correlation."""
    parts = min(-(-len(log_lengths) * len(x) ** 2 // NUMBERS_AT_ONCE), len(log_lengths))
    return np.concatenate([_losses(x, y, part) for part in np.array_split(log_lengths, parts)])


def _losses(x: Floats, y: Floats, log_lengths: Floats) -> Floats:
    n, scaled = len(x), x * np.exp(-log_lengths)[:, None]
    half = -np.sum(scaled**2, axis=2, keepdims=True) / 2
    one = np.ones_like(half)
    exponent = np.dstack([scaled, half, one]) @ np.dstack([scaled, one, half]).mT
    # Bordered by the trend and the data, the factor holds L⁻¹ 1 and L⁻¹ y as its last rows.
    bordered = np.zeros((len(scaled), n + 2, n + 2))
    bordered[:, :n, :n] = np.exp(np.maximum(exponent, -100, out=exponent), out=exponent)
    bordered[:, n, :n], bordered[:, n + 1, :n] = 1.0, y
    diagonal, nugget = np.arange(n + 2), rounding_nugget(n)
    while True:
        bordered[:, diagonal, diagonal] = np.append(np.full(n, 1 + nugget), [1e100, 1e100])
        try:
            factor = np.linalg.cholesky(bordered)
            break
        except np.linalg.LinAlgError:
            nugget *= 10
    ones, data = factor[:, n, :n], factor[:, n + 1, :n]
    trend = np.sum(ones * data, axis=1) / np.sum(ones**2, axis=1)
    variance = np.maximum(np.mean((data - trend[:, None] * ones) ** 2, axis=1), 1e-200)
    log_root = np.log(factor[:, diagonal[:n], diagonal[:n]]).sum(axis=1)
    return np.asarray(n * np.log(variance) / 2 + log_root)
