"""Ordinary Kriging parameters by a population-based optimiser, as in Qin et al. (2022), Eq. 24.

Such an optimiser asks for thousands of likelihoods and no gradient, so a whole population of
correlation matrices is factorised in one call.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from distrel.arrays import Floats
from distrel.gp.ordinary import rounding_nugget

GlobalSearch: TypeAlias = Callable[
    [Callable[[Floats], Floats], Floats, Floats], tuple[Floats, float]
]
"""Minimises a function of (agents, parameters) between a lower and an upper bound."""

LOG_LENGTHS = (-2.0, 7.0)
"""Where a search looks. The descent that follows it may go farther."""
NUMBERS_AT_ONCE = 50_000


def search_lengths(x: Floats, y: Floats, search: GlobalSearch) -> Floats:
    """The logarithms of the best length scales that `search` finds."""
    lower, upper = np.outer(LOG_LENGTHS, np.ones(x.shape[1]))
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
