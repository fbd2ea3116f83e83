"""The Nataf model: correlated normal variables behind correlated physical ones.

After Der Kiureghian and Liu (1986). The normal correlation that gives a wanted Pearson
correlation is found by Gauss-Hermite quadrature, so it holds for any pair of marginals.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.problem.marginal import Marginal

Correlation = tuple[str, str, float]
"""Two variables and their Pearson correlation in physical space."""

NODES = 64


def normal_correlation(marginals: Mapping[str, Marginal], pairs: Sequence[Correlation]) -> Floats:
    """The correlation matrix of the underlying normal variables. It is positive definite."""
    names = list(marginals)
    matrix = np.eye(len(names))
    for first, second, pearson in pairs:
        i, j = names.index(first), names.index(second)
        matrix[i, j] = matrix[j, i] = _solve_pair(marginals, first, second, pearson)
    if not _positive_definite(matrix):
        culprits = ", ".join(names[i] for i in _contradicting(matrix))
        raise InputError(
            f"the correlations among {culprits} contradict each other: their matrix is not "
            "positive definite. Weaken them, and note that a pair left out counts as 0."
        )
    return matrix


def _solve_pair(
    marginals: Mapping[str, Marginal], first: str, second: str, pearson: float
) -> float:
    a, b = marginals[first], marginals[second]
    if pearson == 0 or (a.is_normal and b.is_normal):
        return pearson
    for name in (first, second):
        if not math.isfinite(marginals[name].std):
            raise InputError(
                f"{name} has no finite variance, so it has no Pearson correlation. "
                "Truncate it with lower and upper."
            )
    z, weights = np.polynomial.hermite_e.hermegauss(NODES)
    # The outermost nodes weigh nothing, and not every SciPy quantile is finite out there.
    z, weights = z[np.abs(z) < 8], weights[np.abs(z) < 8] / weights.sum()

    def standardised(marginal: Marginal, at: Floats) -> Floats:
        x = marginal.to_physical(z)
        mean = weights @ x
        spread = np.sqrt(weights @ (x - mean) ** 2)
        return np.asarray((marginal.to_physical(np.clip(at, -8, 8)) - mean) / spread)

    outer = weights * standardised(a, z)

    def physical(rho: float) -> float:
        partner = rho * z[:, None] + math.sqrt(1 - rho * rho) * z
        return float(outer @ standardised(b, partner) @ weights)

    least, most = physical(-1.0), physical(1.0)
    if not least < pearson < most:
        raise InputError(
            f"{first} and {second} cannot have a correlation of {pearson:g}: their distributions "
            f"allow only {least:.3f} to {most:.3f}."
        )
    return float(scipy.optimize.brentq(lambda rho: physical(rho) - pearson, -1, 1, xtol=1e-13))


def _positive_definite(matrix: Floats) -> bool:
    return matrix.size == 0 or bool(np.linalg.eigvalsh(matrix)[0] > 1e-10)


def _contradicting(matrix: Floats) -> list[int]:
    """A set of variables that is impossible, and of which every smaller set is possible."""
    needed = list(range(len(matrix)))
    for variable in range(len(matrix)):
        rest = [i for i in needed if i != variable]
        if not _positive_definite(matrix[np.ix_(rest, rest)]):
            needed = rest
    return needed
