"""Sobol's main and total effects of a variable x on the failure indicator I.

Both are divided by Var I = Pf (1 - Pf), and both need samples of the failure region only, so they
cost the same however rare failure is.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Json, Mask
from distrel.problem.space import Space
from distrel.sampling.failures import GROUPS, Failures, jackknife

Classifier: TypeAlias = Callable[[Floats], Mask]
"""Which of the points (n, d) fail."""


def main_effect(space: Space, failures: Failures, index: int) -> Json:
    """Var E[I | x], from the sum of P(failed and in slice)² / P(slice) over thin slices of x."""
    z = failures.u @ space.factor[index]
    width = np.clip(10 / failures.effective, 0.005, 0.1)
    slices, member = np.unique(np.floor(z / width), return_inverse=True)
    inner = width * np.where(slices < 0, -slices - 1, slices)
    chance = np.maximum(ndtr(-inner) - ndtr(-inner - width), 1e-300)
    cells = np.bincount(member * GROUPS + failures.group, failures.mass, len(slices) * GROUPS)
    cells = cells.reshape(-1, GROUPS)
    # Each square is a sum of products between different groups, which leaves their noise out.
    products = (cells * (cells.sum(axis=1, keepdims=True) - cells) / chance[:, None]).sum(axis=0)
    square = np.append(
        products.sum() * GROUPS / (GROUPS - 1),
        (products.sum() - 2 * products) * GROUPS**2 / ((GROUPS - 1) * (GROUPS - 2)),
    )
    pf = failures.integral(1.0)
    return _index(*jackknife((square / pf - pf) / (1 - failures.pf)))


def total_effect(
    space: Space,
    failures: Failures,
    index: int,
    failed: Classifier,
    rng: np.random.Generator,
    misjudged: float,
) -> Json:
    """E Var[I | all but x], from the chance that a failed sample turns safe when x is redrawn.

    `misjudged`, the share of Pf that `failed` gets wrong, is added to the error.
    """
    count = int(np.clip(40_000 // space.dimension, 1000, 20_000))
    rows = failures.draw(count, rng)
    # Along this direction of u, x changes and the other variables stay, correlated or not.
    direction = np.linalg.inv(space.factor)[:, index]
    direction /= np.linalg.norm(direction)
    u = failures.u[rows]
    redrawn = u + np.outer(rng.standard_normal(count) - u @ direction, direction)
    drawn = Failures(u, np.ones(count), failures.group[rows])
    # Only samples that the classifier calls failed count, so a variable without effect gets 0.
    before = failed(u)
    turned = drawn.integral(1.0 * (before & ~failed(redrawn)))
    value, error = jackknife(turned / np.maximum(drawn.integral(1.0 * before), 1))
    error = np.sqrt(error**2 + misjudged**2 + count**-2.0)
    return _index(value / (1 - failures.pf), error / (1 - failures.pf))


def _index(value: float, error: float) -> Json:
    return {"value": float(np.clip(value, 0, 1)), "error": float(error)}
