"""Ways to spread a few points: designs in standard normal space, draws and clusters."""

import numpy as np
import scipy

from distrel.arrays import Floats, Integers, Rng


def latin_hypercube(count: int, dimension: int, rng: Rng, reach: float) -> Floats:
    """Spread evenly over the cube from `-reach` to `reach`."""
    cube = scipy.stats.qmc.LatinHypercube(dimension, rng=rng).random(count)
    return np.asarray(reach * (2.0 * cube - 1.0))


def systematic(weights: Floats, count: int, rng: Rng) -> Integers:
    """Rows in proportion to `weights`, evenly spread and in random order."""
    ends = np.cumsum(weights)
    marks = (rng.random() + rng.permutation(count)) / max(count, 1)
    return np.asarray(np.searchsorted(ends[:-1], marks * ends[-1]))


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def spread_directions(count: int, dimension: int, rng: Rng) -> Floats:
    """Unit vectors that have pushed each other apart."""
    directions = unit(rng.standard_normal((count, dimension)))
    if dimension == 1:
        return np.resize([1.0, -1.0], (count, 1))
    for step in np.linspace(0.3, 0.01, 60):
        closeness = 1.0 / (1.001 - directions @ directions.T)
        np.fill_diagonal(closeness, 0.0)
        push = -(closeness**2) @ directions
        push -= directions * np.sum(push * directions, axis=1, keepdims=True)
        directions = unit(directions + step * unit(push))
    return directions


def star(count: int, dimension: int, rng: Rng) -> Floats:
    """The median, and points all around it that reach well into the tails."""
    radii = np.sqrt(dimension + 9.0) * np.resize([1.0, 1.0, 0.7], count - 1)
    radii *= np.geomspace(1.0, 0.8, count - 1)  # so that no two coincide, even on a line
    arms = radii[:, None] * spread_directions(count - 1, dimension, rng)
    return np.vstack([np.zeros(dimension), arms])


def weighted_kmeans(
    u: Floats, weights: Floats, count: int, rng: Rng, iterations: int = 10
) -> Integers:
    """The cluster of each point, numbered from 0 without gaps. SciPy's K-means takes no weights."""
    weights = weights / max(weights.sum(), 1e-300) + 1e-300
    centres, distances = [], np.ones(len(u))
    for _ in range(count):  # K-means++ seeding (Arthur and Vassilvitskii 2007)
        chances = np.cumsum(weights * distances)
        if chances[-1] <= 0:
            break
        centres.append(u[np.searchsorted(chances, rng.random() * chances[-1])])
        to_new = np.sum((u - centres[-1]) ** 2, axis=1)
        distances = to_new if len(centres) == 1 else np.minimum(distances, to_new)
    means = np.array(centres)
    for _ in range(iterations):
        labels = np.argmax(u @ means.T - 0.5 * np.sum(means**2, axis=1), axis=1)
        membership = (labels == np.unique(labels)[:, None]) * weights
        means = membership @ u / membership.sum(axis=1, keepdims=True)
    return np.asarray(np.unique(labels, return_inverse=True)[1])
