"""A standard normal field on given points, as a sum of shapes times independent normal terms.

The leading shapes are those of Karhunen and Loève: the eigenvectors of the correlation matrix C.
Dropping the others lowers the variance at each point, and Pf with it. So a few more terms may carry
the remainder: each is one sample of what was dropped, scaled so that every point has variance 1.

A campaign stores the terms and computes the shapes anew, on any machine. So nothing here may depend
on the signs or the order that LAPACK happens to choose, and the draws use NumPy's frozen generator.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from distrel.arrays import Floats

KERNELS: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "exponential": (lambda r: np.exp(-r), 1),
    "gaussian": (lambda r: np.exp(-r * r), np.inf),
    "matern32": (lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r), 3),
    "matern52": (lambda r: (1 + 5**0.5 * r + 5 / 3 * r * r) * np.exp(-(5**0.5) * r), 5),
}
"""The correlation at a distance r, in lengths, and the degrees of freedom of its spectrum."""

REMAINDER_TERMS = 10
ALL = 0.9999
"""Leading terms that keep this share of the variance leave no remainder worth a term."""
_DIRECT = 1200
"""Up to so many points, all of C is decomposed."""
_TIED = 1e-8
"""Eigenvalues this close, relative to the largest, leave their vectors to rounding."""
_WAVES = 512


@dataclass(frozen=True)
class Expansion:
    shapes: Floats
    """(terms, points)"""
    leading: int
    """How many of the terms are leading ones. The others carry the remainder."""
    kept: float
    """The share of the variance that the leading terms keep."""


def expand(points: Floats, kernel: str, most: int, share: float, remainder: bool) -> Expansion:
    """With the fewest leading terms that keep `share` of the variance, but at most `most`.

    `points` is (points, coordinates), in units of the correlation length.
    """
    count = min(most, 200)
    while True:
        shapes, weights = _leading(points, kernel, count + REMAINDER_TERMS)
        kept = np.cumsum(np.sum(shapes**2, axis=1)) / len(points)
        if count >= min(most, len(shapes)) or kept[count - 1] >= share:
            break
        count = min(most, 3 * count)
    leading, enough = (min(int(np.searchsorted(kept, s)) + 1, len(kept)) for s in (share, ALL))
    leading = min(leading, most)
    if remainder and enough <= leading + REMAINDER_TERMS and kept[enough - 1] >= ALL:
        leading, remainder = max(leading, enough), False
    shapes, weights = shapes[:leading], weights[:leading]
    if remainder:
        samples = _samples(points, kernel)
        rest = samples - samples @ weights.T @ shapes
        lost = np.maximum(1 - np.sum(shapes**2, axis=0), 0.0)
        shapes = np.vstack([shapes, rest * np.sqrt(lost / (np.sum(rest**2, axis=0) + 1e-300))])
    return Expansion(np.ascontiguousarray(shapes), leading, min(float(kept[leading - 1]), 1.0))


def _leading(points: Floats, kernel: str, count: int) -> tuple[Floats, Floats]:
    """At least `count` shapes, if there are so many, and the weights that give a field's terms."""
    size = len(points) if len(points) <= _DIRECT else min(len(points), count + count // 2 + 20)
    probes = np.random.RandomState(0).standard_normal((size, len(points)))
    probes[0] = 1.0  # So that the first term raises the whole field.
    if len(points) <= _DIRECT:
        values, vectors = _spectrum(
            KERNELS[kernel][0](scipy.spatial.distance.cdist(points, points))
        )
        shapes, weights = vectors * np.sqrt(values)[:, None], vectors / np.sqrt(values)[:, None]
    else:
        # Nyström's form after subspace iteration (Halko, Martinsson and Tropp 2011). Converged or
        # not, its terms are independent and what it leaves of C is again a covariance.
        image = _times_correlation(probes, points, kernel)
        for _ in range(2):
            basis = scipy.linalg.qr(image.T, mode="economic")[0].T
            image = _times_correlation(basis, points, kernel)
        values, vectors = _spectrum(image @ basis.T)
        whitening = vectors / np.sqrt(values)[:, None]
        shapes, weights = whitening @ image, whitening @ basis
        values, vectors = _spectrum(shapes @ shapes.T)
        shapes, weights = vectors @ shapes, vectors @ weights
    # Symmetric points give equal eigenvalues. The probes decide among their vectors, and all signs.
    for tied in np.split(
        np.arange(len(values)), np.flatnonzero(-np.diff(values) > _TIED * values[0]) + 1
    ):
        turn, triangle = np.linalg.qr(shapes[tied] @ probes[tied].T)
        turn = (turn * np.where(np.diag(triangle) < 0, -1, 1)).T
        shapes[tied], weights[tied] = turn @ shapes[tied], turn @ weights[tied]
    return shapes, weights


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues above rounding, the largest first, and their vectors as rows."""
    values, vectors = np.linalg.eigh(matrix)
    real = values > 1e-10 * values[-1]
    return values[real][::-1], vectors.T[real][::-1]


def _times_correlation(rows: Floats, points: Floats, kernel: str) -> Floats:
    """`rows @ C`, without ever holding C, which takes 800 MB for 10,000 points."""
    parts = np.array_split(points, len(points) // 250 + 1)
    distances = (scipy.spatial.distance.cdist(points, part) for part in parts)
    return np.hstack([rows @ KERNELS[kernel][0](distance) for distance in distances])


def _samples(points: Floats, kernel: str) -> Floats:
    """Samples of the whole field, each a sum of waves drawn from its spectrum (Shinozuka 1971)."""
    rng, df = np.random.RandomState(1), KERNELS[kernel][1]
    centred = points - points.mean(axis=0)
    samples = np.empty((REMAINDER_TERMS, len(points)))
    for sample in samples:
        stretch = np.sqrt(df / rng.chisquare(df, _WAVES)) if np.isfinite(df) else 2**0.5
        waves = rng.standard_normal((points.shape[1], _WAVES)) * stretch
        sample[:] = np.cos(centred @ waves + rng.uniform(0, 2 * np.pi, _WAVES)).sum(axis=1)
    return samples
