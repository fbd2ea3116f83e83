"""From independent standard normal `u` to dependent standard normal `z`, and back.

The Nataf model (Der Kiureghian and Liu 1986) comes first. The normal correlation that gives a
Pearson correlation is found by Gauss-Hermite quadrature, so it holds for any pair of marginals.

Each copula then adds its variables one by one, given those that it already has. Copulas that share
a variable form a tree: the others are independent given that one.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError, about
from distrel.problem.dependence.copulas import Copula, Link
from distrel.problem.distributions.discrete import Discrete
from distrel.problem.distributions.marginal import Marginal

REACH = 15.0
"""In standard deviations. A copula is not followed farther out, where its terms overflow."""
Correlation = tuple[str, str, float]
"""Two variables and their Pearson correlation in physical space."""

NODES = 64


@dataclass(frozen=True)
class _Step:
    """One variable of a copula, given the earlier ones."""

    link: Link
    columns: list[int]
    signs: Floats
    """Like `columns`: the earlier variables, and then this one."""

    def apply(self, own: Floats, z: Floats, forward: bool) -> Floats:
        earlier = np.moveaxis(z[..., self.columns[:-1]] * self.signs[:-1], -1, 0)
        move = self.link.conditional if forward else self.link.independent
        with np.errstate(all="ignore"):
            moved = move(np.clip(self.signs[-1] * own, -REACH, REACH), earlier.clip(-REACH, REACH))
        # Beyond the support, a point has to stay infinitely far out.
        return np.where(np.isinf(own), own, self.signs[-1] * np.clip(moved, -2 * REACH, 2 * REACH))


class Dependence:
    def __init__(
        self,
        names: Sequence[str],
        factor: Floats,
        copulas: Sequence[Copula],
        constants: Mapping[str, float],
    ) -> None:
        mixed = factor != np.eye(len(names))
        self._correlated = np.flatnonzero(mixed.any(axis=0) | mixed.any(axis=1))
        self._factor = factor[np.ix_(self._correlated, self._correlated)]
        self._steps = _steps(names, set(self._correlated.tolist()), copulas, constants)
        self.joined = {column for step in self._steps for column in step.columns}
        """The columns that are in a copula."""
        self.columns = self.joined | set(self._correlated.tolist())
        """The columns that depend on any other."""

    def dependent(self, u: Floats) -> Floats:
        if not self.columns:
            return u
        z = u.copy()
        # Unlike BLAS, einsum gives a point the same bits whatever other points come with it.
        block = np.ascontiguousarray(u[..., self._correlated])
        z[..., self._correlated] = np.einsum("...j,ij->...i", block, self._factor)
        for step in self._steps:
            z[..., step.columns[-1]] = step.apply(u[..., step.columns[-1]], z, forward=True)
        return z

    def independent(self, z: Floats) -> Floats:
        if not self.columns:
            return z
        u = z.copy()
        if len(self._correlated):
            block = z[..., self._correlated].T
            solved = scipy.linalg.solve_triangular(
                self._factor, block, lower=True, check_finite=False
            )
            u[..., self._correlated] = solved.T
        for step in self._steps:
            u[..., step.columns[-1]] = step.apply(z[..., step.columns[-1]], z, forward=False)
        return u

    def log_density(self, z: Floats) -> Floats:
        """Of `z`, up to a constant."""
        total = -0.5 * np.sum(self.independent(z) ** 2, axis=-1)
        for step in self._steps:
            own = z[..., step.columns[-1]]
            ahead, behind = (step.apply(own + h, z, forward=False) for h in (1e-5, -1e-5))
            total += np.log(np.maximum(ahead - behind, 1e-300))
        return np.asarray(total)


def _steps(
    names: Sequence[str],
    placed: set[int],
    copulas: Sequence[Copula],
    constants: Mapping[str, float],
) -> list[_Step]:
    steps, waiting = [], list(copulas)
    while waiting:
        touching = (c for c in waiting if placed & set(map(names.index, c.variables)))
        copula = next(touching, waiting[0])
        waiting.remove(copula)
        with about(f"the copula of {', '.join(copula.variables)}"):
            link, signs = copula.link(constants)
            members = zip(map(names.index, copula.variables), signs, strict=True)
            columns, sides = zip(*sorted(members, key=lambda m: m[0] not in placed), strict=True)
            if columns[1] in placed:
                raise InputError(
                    f"{names[columns[0]]} and {names[columns[1]]} both depend on others already, "
                    "by a correlation or another copula. A copula may share only one variable "
                    "with the rest, so remove an entry, or list all the variables in one copula."
                )
        steps += [
            _Step(link, list(columns[:count]), np.array(sides[:count], dtype=float))
            for count in range(2, len(columns) + 1)
        ]
        placed = placed | set(columns)
    return steps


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
