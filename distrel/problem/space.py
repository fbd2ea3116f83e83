"""The random variables, and the map between physical and standard normal space.

`u` is independent standard normal, `z = u @ factor.T` is correlated standard normal, and `x` is
physical. Each has shape (points, variables), or (variables,) for one point.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from distrel.arrays import Floats, Json
from distrel.problem.marginal import Marginal
from distrel.problem.nataf import Correlation, normal_correlation
from distrel.problem.tabulated import TABULATED, Tabulated


class Space:
    def __init__(
        self, variables: Mapping[str, Marginal], correlation: Sequence[Correlation] = ()
    ) -> None:
        self.names = tuple(variables)
        self.marginals = tuple(variables.values())
        self.correlation = tuple(correlation)
        self.factor: Floats = np.asarray(
            np.linalg.cholesky(normal_correlation(variables, correlation)), dtype=float
        )
        """The lower Cholesky factor of the Nataf model's normal correlation matrix."""

    @classmethod
    def standard(cls, dimension: int) -> "Space":
        """Independent standard normal variables x1, x2 and so on."""
        return cls({f"x{i + 1}": Marginal() for i in range(dimension)})

    @property
    def dimension(self) -> int:
        return len(self.names)

    @property
    def correlated(self) -> bool:
        return any(pearson != 0 for _, _, pearson in self.correlation)

    def to_physical(self, u: Floats) -> Floats:
        z = np.asarray(u, dtype=float)
        if self.correlated:
            # Unlike BLAS, einsum gives a point the same bits whatever other points come with it.
            z = np.einsum("...j,ij->...i", np.ascontiguousarray(z), self.factor)
        x = np.empty_like(z)
        for i, marginal in enumerate(self.marginals):
            x[..., i] = marginal.to_physical(z[..., i])
        return x

    def to_standard(self, x: Floats) -> Floats:
        """Not finite for a point that lies outside a variable's support."""
        x = np.asarray(x, dtype=float)
        z = np.empty_like(x)
        for i, marginal in enumerate(self.marginals):
            z[..., i] = marginal.to_standard(x[..., i])
        if not self.correlated:
            return z
        u = scipy.linalg.solve_triangular(self.factor, z.T, lower=True, check_finite=False)
        return np.asarray(u.T)

    def describe(self) -> Json:
        return {
            "variables": [
                {"name": name, **marginal.describe()}
                for name, marginal in zip(self.names, self.marginals, strict=True)
            ],
            "correlation": [list(pair) for pair in self.correlation],
        }

    @classmethod
    def restore(cls, description: Json) -> "Space":
        variables = {}
        for entry in description["variables"]:
            kind = Tabulated if entry["law"] == TABULATED else Marginal
            variables[entry["name"]] = kind.restore({k: v for k, v in entry.items() if k != "name"})
        return cls(variables, [(a, b, pearson) for a, b, pearson in description["correlation"]])
