"""Sobol's main and total effects of a variable x on the failure indicator I.

Both are divided by Var I = Pf (1 - Pf), and both need samples of the failure region only, so they
cost the same however rare failure is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Integers, Json, Mask, Rng
from distrel.problem.distributions.ancestry import KNOWN
from distrel.problem.distributions.discrete import Discrete
from distrel.problem.space import Space
from distrel.sampling.designs import systematic
from distrel.sampling.failures import GROUPS, Failures, jackknife

Classifier: TypeAlias = Callable[[Floats], Mask]
"""Which of the points (n, d) fail."""


def main_effect(space: Space, failures: Failures, index: int) -> Json:
    """Var E[I | x], from the sum of P(failed and in slice)² / P(slice) over thin slices of x."""
    member, chance = _slices(space, failures, index)
    cells = np.bincount(member * GROUPS + failures.group, failures.mass, len(chance) * GROUPS)
    cells = cells.reshape(-1, GROUPS)
    # Each square is a sum of products between different groups, which leaves their noise out.
    products = (cells * (cells.sum(axis=1, keepdims=True) - cells) / chance[:, None]).sum(axis=0)
    square = np.append(
        products.sum() * GROUPS / (GROUPS - 1),
        (products.sum() - 2 * products) * GROUPS**2 / ((GROUPS - 1) * (GROUPS - 2)),
    )
    pf = failures.integral(1.0)
    return _index(*jackknife((square / pf - pf) / (1 - failures.pf)))


def _slices(space: Space, failures: Failures, index: int) -> tuple[Integers, Floats]:
    """The slice of x that each sample is in, and the probability of each slice."""
    marginal = space.marginals[index]
    if isinstance(marginal, Discrete):
        values, chances = marginal.table
        x = space.to_physical(failures.u)[:, index]
        seen, member = np.unique(np.searchsorted(values[:-1], x), return_inverse=True)
        return member, chances[seen]
    if space.names[index] in space.conditional:
        z = marginal.to_standard(space.to_physical(failures.u)[:, index])
        z, last = np.clip(z, -KNOWN, KNOWN), KNOWN
    else:
        z, last = space.dependence.dependent(failures.u)[:, index], np.inf
    width = np.clip(10 / failures.effective, 0.005, 0.1)
    slices, member = np.unique(np.floor(z / width), return_inverse=True)
    inner = width * np.where(slices < 0, -slices - 1, slices)
    beyond = np.where(inner + width < last, ndtr(-inner - width), 0.0)
    return member, np.maximum(ndtr(-inner) - beyond, 1e-300)


@dataclass(frozen=True)
class Redrawing:
    """The effects that come from redrawing some variables of the failed samples."""

    failed: Classifier
    rng: Rng
    misjudged: float = 0.0
    """The share of Pf that `failed` gets wrong. It is added to each error."""

    def main_effect(self, space: Space, failures: Failures, columns: Sequence[int]) -> Json:
        """Of a field, from the chance that a failed sample stays so when all else is redrawn."""
        drawn, kept = self._drawn(space, failures), np.isin(range(space.dimension), columns)
        redrawn = np.where(kept, drawn.u, self.rng.standard_normal(drawn.u.shape))
        value, error = self._turning_safe(drawn, redrawn, failures.pf)
        return _index(1 - value, error)

    def total_effect(self, space: Space, failures: Failures, columns: Sequence[int]) -> Json:
        """E Var[I | all but x], from the chance that a failed sample turns safe when x is redrawn.

        `columns` holds that of a variable, or those of a field.
        """
        u = (drawn := self._drawn(space, failures)).u
        if columns[0] in space.dependence.joined:
            redrawn = _redrawn_in_copula(space, u, columns[0], self.rng)
        else:
            # Along these directions of u, x changes and the other variables stay.
            axes = np.linalg.inv(space.factor)[:, columns]
            axes /= np.linalg.norm(axes, axis=0)
            redrawn = u + (self.rng.standard_normal((len(u), len(columns))) - u @ axes) @ axes.T
        return _index(*self._turning_safe(drawn, redrawn, failures.pf))

    def _drawn(self, space: Space, failures: Failures) -> Failures:
        count = int(np.clip(40_000 // space.dimension, 1000, 4000 if space.copulas else 20_000))
        rows = systematic(failures.mass, count, self.rng)
        return Failures(failures.u[rows], np.ones(count), failures.group[rows])

    def _turning_safe(self, drawn: Failures, redrawn: Floats, pf: float) -> tuple[float, float]:
        """The chance that a failed sample is safe once redrawn, over 1 - Pf, and its error."""
        # Only samples that the classifier calls failed count, so a variable without effect gets 0.
        before = self.failed(drawn.u)
        turned = drawn.integral(1.0 * (before & ~self.failed(redrawn)))
        value, error = jackknife(turned / np.maximum(drawn.integral(1.0 * before), 1))
        error = np.sqrt(error**2 + self.misjudged**2 + len(redrawn) ** -2.0)
        return value / (1 - pf), error / (1 - pf)


def _redrawn_in_copula(space: Space, u: Floats, index: int, rng: Rng) -> Floats:
    """Given all others. Metropolis steps of many sizes forget the start, which is itself a draw."""
    dependence = space.dependence
    z = dependence.dependent(u)
    density = dependence.log_density(z)
    for size in np.tile([4.0, 2.0, 1.0, 0.3, 0.1], 8):
        trial = z.copy()
        trial[:, index] += size * rng.standard_normal(len(z))
        proposed = dependence.log_density(trial)
        accepted = proposed > density - rng.exponential(size=len(z))
        z[accepted], density[accepted] = trial[accepted], proposed[accepted]
    return dependence.independent(z)


def _index(value: float, error: float) -> Json:
    return {"value": float(np.clip(value, 0, 1)), "error": float(error)}
