"""The probability that a system of linear limit states fails.

A cut set is `(alpha, beta)`, of shapes (m, d) and (m,): it fails where all `alpha @ u >= beta`.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from distrel.arrays import Floats

Wedge: TypeAlias = tuple[Floats, Floats]


def union(cut_sets: Sequence[Wedge]) -> tuple[Floats, Floats]:
    """Each cut set's own probability, and its part of the union's, overlaps shared equally.

    One plane alone is exact. Otherwise the quasi-Monte Carlo error is about 0.1% at any depth.
    """
    ranks = qmc.Sobol(cut_sets[0][0].shape[1], rng=0).random_base2(14).clip(1e-12, 1 - 1e-12)
    own, parts = [], []
    for cut_set in cut_sets:
        u, weights = _inside(cut_set, ranks)
        failing = sum((u @ alpha.T >= beta - 1e-9).all(axis=1) for alpha, beta in cut_sets)
        own.append(weights.mean())
        parts.append(np.mean(weights / np.maximum(failing, 1)))
    return np.array(own), np.array(parts)


def _inside(cut_set: Wedge, ranks: Floats) -> tuple[Floats, Floats]:
    """Weighted points in the cut set: each plane in turn truncates one coordinate (Genz, 1992)."""
    order = np.argsort(-cut_set[1])
    alpha, beta = cut_set[0][order], cut_set[1][order]
    axes, r = np.linalg.qr(alpha.T, mode="complete")
    y, weights = ndtri(ranks), np.ones(len(ranks))
    for j in np.flatnonzero(np.abs(r.diagonal()) > 0.05):
        chance = ndtr((y[:, :j] @ r[:j, j] - beta[j]) / abs(r[j, j]))
        y[:, j] = -np.sign(r[j, j]) * ndtri(np.maximum(ranks[:, j] * chance, 1e-300))
        weights *= chance
    # Planes that add no new direction can only be tested.
    return y @ axes.T, weights * (y @ r >= beta - 1e-9).all(axis=1)
