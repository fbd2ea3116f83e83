"""Variables whose parameters use other variables: their order, and their distributions overall."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.problem.distributions.conditional import Formula
from distrel.problem.distributions.discrete import Discrete
from distrel.problem.distributions.marginal import FARTHEST, Marginal, score_of
from distrel.problem.distributions.tabulated import Tabulated
from distrel.problem.formulas.substitutions import in_order

KNOWN = 6.0
"""So many standard deviations out, the sample still gives an overall distribution."""
_WIDENED = 2.5
"""Half of the samples are spread so many times wider, to reach the tails."""


def ancestors(parents: Mapping[str, Collection[str]]) -> dict[str, set[str]]:
    """Those of each variable, in an order that has parents first. Refuses a cycle."""
    found: dict[str, set[str]] = {}
    for name in in_order(parents, "parameters", "Give one of them parameters that do not"):
        found[name] = set(parents[name]).union(*(found[parent] for parent in parents[name]))
    return found


def wide_sample(dimension: int, columns: Sequence[int], count: int) -> tuple[Floats, Floats]:
    """Weighted standard normal points that vary in some columns only, and reach far out."""
    sobol = scipy.stats.qmc.Sobol(len(columns), rng=0).random(count // 2)
    near = scipy.special.ndtri(sobol + 2.0**-32)
    u = np.zeros((count, dimension))
    u[:, columns] = np.clip(np.vstack([near, _WIDENED * near]), -8, 8)
    log_ratio = np.sum(u**2, axis=1) * (1 - _WIDENED**-2) / 2 - len(columns) * np.log(_WIDENED)
    weights = scipy.special.expit(-log_ratio)
    return u, weights / weights.sum()


@dataclass(frozen=True)
class Mixed(Tabulated):
    """A continuous variable over all values of those that it depends on. It is approximate."""

    family: str = ""
    """The one that it has for each of their values."""
    support = (-np.inf, np.inf)
    """It is not known."""


def overall(formula: Formula, x: Floats, weights: Floats, discrete: bool) -> Marginal:
    """The distribution of a weighted sample."""
    values, member = np.unique(x, return_inverse=True)
    chances = np.bincount(member, weights)
    if discrete:
        return Discrete(shapes=(*values.tolist(), *chances.tolist()), unit=formula.unit)
    below, above = np.cumsum(chances) - chances / 2, np.cumsum(chances[::-1])[::-1] - chances / 2
    z, scores = np.linspace(-KNOWN, KNOWN, 121), score_of(below, above)
    knots = np.r_[-FARTHEST, z, FARTHEST, values[0], np.interp(z, scores, values), values[-1]]
    return Mixed(shapes=tuple(knots.tolist()), unit=formula.unit, family=formula.family)
