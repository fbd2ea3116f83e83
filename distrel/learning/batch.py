"""Choose several points at once: one from each weighted K-means cluster of the doubtful samples."""

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Integers
from distrel.learning.functions import LEARNING_FUNCTIONS
from distrel.learning.passes import Candidates
from distrel.learning.surrogate import Surrogate


def weighted_kmeans(
    u: Floats, weights: Floats, count: int, rng: np.random.Generator, iterations: int = 10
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


class Conditioning:
    """The covariance of some predictions, as points among them are chosen one by one."""

    def __init__(self, covariance: Floats, noise: float, most: int) -> None:
        self._covariance, self._noise = covariance, noise**2
        self._updates, self._used = np.empty((most, len(covariance))), 0
        # Below this, a variance is rounding error.
        self._floor = 1e-9 * np.abs(covariance.diagonal()) + 1e-300
        self.variance = np.maximum(covariance.diagonal(), self._floor)

    def whitened(self, rows: Integers) -> Floats:
        """How far an evaluation at each of `rows` typically moves every mean: (rows, points)."""
        updates = self._updates[: self._used]
        covariance = self._covariance[rows] - updates[:, rows].T @ updates
        # Rounding can suggest more than a perfect correlation, and such errors would compound.
        limit = np.sqrt(self.variance)
        return np.clip(covariance / np.sqrt(self.variance[rows, None] + self._noise), -limit, limit)

    def choose(self, row: int) -> None:
        update = self.whitened(np.array([row]))[0]
        self._updates[self._used] = update
        self._used += 1
        self.variance = np.maximum(self.variance - update**2, self._floor)


def select_batch(
    surrogate: Surrogate,
    candidates: Candidates,
    count: int,
    rng: np.random.Generator,
    learning: str = "u",
) -> Floats:
    """Up to `count` candidates: the best of each cluster, each choice conditioning the next."""
    u = candidates.u
    if count == 1 or len(u) <= 1:
        return u[:1]
    doubt = candidates.weight * ndtr(-np.abs(candidates.mean) / candidates.std)
    labels = weighted_kmeans(u, doubt, count, rng)
    mean, std = surrogate.predict(u)
    deciding = surrogate.system.deciding(mean / std)
    models = {
        j: Conditioning(surrogate.covariance(j, u), surrogate.members[j].kriging.noise, count)
        for j in np.unique(deciding)
    }
    chosen = []
    for label in dict.fromkeys(labels):  # candidates come best first, and so do their clusters
        rows = np.flatnonzero(labels == label)
        spread = np.sqrt([models[deciding[row]].variance[row] for row in rows])
        score = LEARNING_FUNCTIONS[learning](candidates.mean[rows], spread, u[rows])
        chosen.append(int(rows[np.argmax(score)]))
        for model in models.values():
            model.choose(chosen[-1])
    return u[chosen]
