"""Gaussian mixtures for importance sampling, by the improved cross-entropy method.

Each of c targets p(u) ∝ φ(u) exp(fixed(u) + λ tempered(u)) is approached by raising λ from 0 to 1
(Papaioannou et al. 2019). The sizes and shares are tuned: they change no estimate's mean.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from distrel.arrays import Floats, Rng
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import weighted_kmeans

Terms = Callable[[Floats], tuple[Floats | None, Floats, Floats]]
"""`fixed` (n,), `tempered` (n, c), and the residuals (n, m) whose -r²/2 are part of the first."""


def temper(terms: Terms, start: Mixture, rng: Rng) -> Mixture:
    """A density for all the targets. Beside a `fixed` term, one that is negligible is left out."""
    density, log_power = start, np.array([-40.0])
    for _ in range(60):
        u, logs = weighted_sample(density, rng)
        fixed, tempered, residuals = terms(u)
        base = (logs if fixed is None else logs + fixed)[:, None]
        # Each step goes as far as leaves enough effective samples.
        wanted = _effective(base + np.exp(log_power) * tempered) / 2
        wanted = np.minimum(wanted, 0.12 * len(u) / len(wanted))
        for step in 2.0 ** np.arange(5, -5, -1):
            tried = np.minimum(log_power + step, 0.0)
            enough = _effective(base + np.exp(tried) * tempered) >= wanted
            log_power = np.where(enough, tried, log_power)
        logs = base + np.exp(log_power) * tempered
        if not (kept := (fixed is None) | (logsumexp(logs, axis=0) > logsumexp(base) - 37)).any():
            break
        residuals = residuals * (np.exp(log_power / 2) if fixed is None else 1.0)
        fitted = fit(u, softmax(logs[:, kept], axis=0).sum(axis=1), residuals, rng)
        density = blend((0.9, fitted), (0.1, start))
        if not log_power[kept].any():
            break
    return density


def fit(u: Floats, weights: Floats, residuals: Floats, rng: Rng) -> Mixture:
    """Two Gaussians for each cluster of the weighted points: one that fits, and a wider one.

    A covariance starts from (I + JᵀJ)⁻¹, which is exact for linear residuals of slope J, and moves
    only along eigenvectors that stand out of the sampling noise (Marchenko and Pastur 1967).
    """
    dimension, rows = u.shape[1], np.flatnonzero(weights > 1e-9 * weights.max())
    u, weights, residuals = u[rows], weights[rows] / weights[rows].sum(), residuals[rows]
    clusters = int(np.clip(1 / (weights @ weights) / (10 * dimension + 10), 1, 6))
    labels, parts = weighted_kmeans(u, weights, clusters, rng, iterations=4), []
    for own in labels == np.unique(labels)[:, None]:
        share, w, root = weights[own].sum(), weights[own] / weights[own].sum(), np.eye(dimension)
        if residuals.size and own.sum() > 2 * dimension:
            slopes = np.linalg.lstsq(u[own] - u[own].mean(axis=0), residuals[own])[0]
            precisions, axes = np.linalg.eigh(slopes @ slopes.T)
            root = axes / np.sqrt(1 + np.maximum(precisions, 0.0))
        white, noise = np.linalg.solve(root, (u[own] - w @ u[own]).T), np.sqrt(dimension * w @ w)
        variances, axes = np.linalg.eigh(white * w @ white.T)
        spread = np.sqrt(np.maximum(variances, 1e-12))
        spread = np.where((np.abs(spread - 1) > noise) & (noise < 0.7), spread, 1.0)
        wide = np.maximum(spread, 1.0) * (1 + 0.6 / np.sqrt(dimension))
        roots = np.array([root @ axes * spread, root @ axes * wide])
        parts.append((share, Mixture(np.tile(w @ u[own], (2, 1)), np.array([0.6, 0.4]), roots)))
    return blend(*parts)


def blend(*parts: tuple[float, Mixture]) -> Mixture:
    shares = np.concatenate([share * part.shares for share, part in parts])
    identity = np.eye(parts[0][1].dimension)
    roots = [[identity] * len(p.shares) if p.roots is None else p.roots for _, p in parts]
    centres = np.concatenate([part.centres for _, part in parts])
    return Mixture(centres, shares / shares.sum(), np.concatenate(roots))


def broad(dimension: int) -> Mixture:
    """The standard normal density, and one that reaches about four deviations farther."""
    roots = np.sqrt([1.0, 1 + 16 / dimension])[:, None, None] * np.eye(dimension)
    return Mixture(np.zeros((2, dimension)), np.array([0.5, 0.5]), roots)


def weighted_sample(density: Mixture, rng: Rng, count: int = 0) -> tuple[Floats, Floats]:
    """Points and the logarithms of their weights. By default there are enough for a `fit`."""
    u = density.sample(count or 1000 * min(max(density.dimension // 15, 3), 10), rng)
    top = (ratios := density.log_ratios(u)).max(axis=0)
    return u, np.negative(top + np.log(np.exp(np.maximum(ratios - top, -50.0)).sum(axis=0)))


def _effective(logs: Floats) -> Floats:
    return np.asarray(1 / np.sum(softmax(logs, axis=0) ** 2, axis=0))
