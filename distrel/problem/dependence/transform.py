"""From independent standard normal `u` to dependent standard normal `z`, and back.

The Nataf model comes first. Each copula then adds its variables one by one, given those that it
already has. Copulas that share a variable form a tree: the others are independent given that one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.files.settings import about
from distrel.problem.dependence.copulas import Copula, Link

REACH = 15.0
"""In standard deviations. A copula is not followed farther out, where its terms overflow."""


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
