"""The directions of standard normal space in which the model's inputs change.

Two points that differ in no such direction are the same simulation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from distrel.arrays import Floats
from distrel.emulators.transforms import Columns, Points
from distrel.problem.space import Space


@dataclass(frozen=True)
class ModelInputs:
    basis: Floats
    """Orthonormal, (variables, directions)."""

    @classmethod
    def of(cls, space: Space, columns: Columns) -> "ModelInputs":
        identity = np.eye(space.dimension)
        if columns is None:
            return cls(identity)
        # An input may hang on other variables, through a correlation or through its parameters.
        start = np.random.default_rng(0).standard_normal(space.dimension)
        x = space.to_physical(start + np.vstack([0 * start, 3 * identity, -3 * identity]))
        moved = (x[1:, columns] != x[0, columns]).any(axis=1).reshape(2, -1).any(axis=0)
        moved[list(columns)] = True
        if moved.sum() == len(columns):
            return cls(identity[:, moved])
        slopes = Points(space, np.vstack([identity, -identity])).inputs("scores", columns)
        basis = orth(np.subtract(*np.split(slopes, 2)))
        return cls(basis if basis.shape[1] == len(columns) else identity[:, moved])

    @property
    def dimension(self) -> int:
        return int(self.basis.shape[1])

    def part(self, u: Floats) -> Floats:
        """(points, directions)."""
        return u @ self.basis

    def moved(self, u: Floats, part: Floats) -> Floats:
        """`u` with this part in place of its own."""
        return u + (part - self.part(u)) @ self.basis.T
