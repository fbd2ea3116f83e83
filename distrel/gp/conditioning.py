"""What is left of the doubt of a model while the points of a batch are chosen."""

import numpy as np

from distrel.arrays import Floats, Integers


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
