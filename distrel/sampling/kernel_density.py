"""An importance density from Markov chains in the failure region (Au and Beck, 1999)."""

from collections.abc import Callable

import numpy as np

from distrel.arrays import Floats, Mask
from distrel.sampling.densities import Mixture

STEPS = 30
ADAPTIVITY = 0.5
"""α: how much wider a kernel grows where the input density is low."""
WIDEST = 2.0
"""Of that factor. Unbounded, one far state scatters samples over tens of standard deviations."""
GUARD = 0.1
"""The share of unit Gaussians. Narrow kernels alone give weights of infinite variance."""


def walk(u: Floats, failed: Callable[[Floats], Mask], rng: np.random.Generator) -> Floats:
    """Metropolis chains from the failing points `u`, whose target is the normal density there."""
    for _ in range(STEPS):
        proposed = u + rng.standard_normal(u.shape) / np.sqrt(u.shape[1])
        log_ratio = np.sum(u**2 - proposed**2, axis=1) / 2
        accepted = failed(proposed) & (-rng.exponential(size=len(u)) < log_ratio)
        u = np.where(accepted[:, None], proposed, u)
    return u


def adaptive_kernels(states: Floats) -> Mixture:
    """Zhang et al. (2022), Eqs. 5 to 8: a Gaussian at each state, with the states' covariance."""
    count, dimension = states.shape
    window = len(np.unique(states, axis=0)) ** (-1 / (dimension + 4))
    log_density = -np.sum(states**2, axis=1) / 2
    widths = window * np.minimum(np.exp(ADAPTIVITY * (log_density.mean() - log_density)), WIDEST)
    centred, identity = states - states.mean(axis=0), np.eye(dimension)
    root = np.linalg.cholesky(centred.T @ centred / count + 1e-4 * identity)
    return Mixture(
        np.vstack([states, states]),
        np.repeat([1 - GUARD, GUARD], count) / count,
        np.concatenate([widths[:, None, None] * root, np.tile(identity, (count, 1, 1))]),
    )
