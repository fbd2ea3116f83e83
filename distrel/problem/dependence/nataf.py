"""The Nataf model: correlated normal variables behind correlated physical ones.

After Der Kiureghian and Liu (1986). The normal correlation that gives a wanted Pearson
correlation is found by Gauss-Hermite quadrature, so it holds for any pair of marginals.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.problem.distributions.discrete import Discrete
from distrel.problem.distributions.marginal import Marginal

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
    if pairs and not _positive_definite(matrix):
        paired = sorted({names.index(name) for pair in pairs for name in pair[:2]})
        culprits = ", ".join(names[i] for i in _contradicting(matrix, paired))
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
    physical = _with_steps(a, b) if a.discrete or b.discrete else _smooth(a, b)
    least, most = physical(-1.0), physical(1.0)
    if not least < pearson < most:
        raise InputError(
            f"{first} and {second} cannot have a correlation of {pearson:g}: their distributions "
            f"allow only {least:.3f} to {most:.3f}."
        )
    return float(scipy.optimize.brentq(lambda rho: physical(rho) - pearson, -1, 1, xtol=1e-13))


def _smooth(a: Marginal, b: Marginal) -> Callable[[float], float]:
    """The Pearson correlation as a function of the normal one."""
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

    return physical


def _with_steps(a: Marginal, b: Marginal) -> Callable[[float], float]:
    """`_smooth` for a discrete variable, whose mean given the other is a sum over its steps."""
    a, b = (a, b) if b.discrete else (b, a)
    assert isinstance(b, Discrete)
    bounds = np.union1d(np.linspace(-8, 8, 1601), a.edges if isinstance(a, Discrete) else ())
    z, weights = (bounds[1:] + bounds[:-1]) / 2, np.diff(scipy.special.ndtr(bounds))
    x = a.to_physical(z)
    outer = weights * (x - weights @ x) / (a.std * b.std)

    def physical(rho: float) -> float:
        passed = (rho * z[:, None] - b.edges) / math.sqrt(max(1 - rho * rho, 1e-12))
        return float(outer @ scipy.special.ndtr(passed) @ np.diff(b.table[0]))

    return physical


def _positive_definite(matrix: Floats) -> bool:
    return matrix.size == 0 or bool(np.linalg.eigvalsh(matrix)[0] > 1e-10)


def _contradicting(matrix: Floats, paired: list[int]) -> list[int]:
    """A set of variables that is impossible, and of which every smaller set is possible."""
    needed = paired
    for variable in paired:
        rest = [i for i in needed if i != variable]
        if not _positive_definite(matrix[np.ix_(rest, rest)]):
            needed = rest
    return needed
