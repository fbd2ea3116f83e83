"""Variables that take only certain values.

Each value owns a cell of the standard normal axis, whose probability is its own. Every `z` in the
cell maps to the value, and the value maps back to the `z` that halves the cell's probability.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from distrel.arrays import Floats, Label
from distrel.errors import InputError
from distrel.problem.distributions.marginal import Marginal, Parameter, plain, require, score_of

DISCRETE = "discrete"
CATEGORICAL = "categorical"
MOST_VALUES = 2**17
_REACH = 8.0
"""A law without end is followed for so many standard deviations."""
_TOO_WIDE = (
    f"it spreads over more than {MOST_VALUES:,} values. Truncate it with lower and upper, or use a "
    "continuous distribution."
)


@dataclass(frozen=True)
class Discrete(Marginal):
    """`shapes` holds the values, rising, and then their probabilities."""

    law: str = DISCRETE
    discrete: ClassVar[bool] = True

    @property
    def family(self) -> str:
        return DISCRETE if self.law == DISCRETE else super().family

    @cached_property
    def table(self) -> Floats:
        """The values and their probabilities: (2, values), or (2, points, values)."""
        return np.stack(np.split(np.stack(np.broadcast_arrays(*self.shapes), axis=-1), 2, axis=-1))

    @cached_property
    def edges(self) -> Floats:
        """The z at which each value gives way to the next."""
        below, above = self._tails
        return score_of(below[..., :-1], above[..., 1:])

    @property
    def whole(self) -> bool:
        """Whether every value is a whole number."""
        return bool(np.all(self.table[0] % 1 == 0) and np.abs(self.table[0]).max() < 2**53)

    @cached_property
    def support(self) -> tuple[Parameter, Parameter]:
        return plain(self.table[0, ..., 0]), plain(self.table[0, ..., -1])

    def to_physical(self, z: Floats | float) -> Floats:
        values = self.table[0]
        if values.ndim == 1:
            return np.asarray(values[np.searchsorted(self.edges, z)])
        index = np.sum(self.edges < np.asarray(z)[..., None], axis=-1, keepdims=True)
        values = np.broadcast_to(values, index.shape[:-1] + values.shape[-1:])
        return np.take_along_axis(values, index, axis=-1)[..., 0]

    def to_standard(self, x: Floats | float) -> Floats:
        """NaN for a value that cannot occur."""
        (values, chances), (below, above) = self.table, self._tails
        middles, x = score_of(below - chances / 2, above - chances / 2), np.asarray(x, dtype=float)
        if values.ndim == 1:
            index = np.searchsorted((values[1:] + values[:-1]) / 2, x)
            return np.asarray(np.where(_same(x, values[index]), middles[index], np.nan))
        found = _same(x[..., None], values) & (chances > 0)
        return np.asarray(np.fmax.reduce(np.where(found, middles, np.nan), axis=-1))

    @cached_property
    def _tails(self) -> tuple[Floats, Floats]:
        """The probability of at most each value, and of at least it."""
        chances = self.table[1]
        return np.cumsum(chances, axis=-1), np.cumsum(chances[..., ::-1], axis=-1)[..., ::-1]

    @cached_property
    def _moments(self) -> tuple[float, float]:
        values, chances = self.table
        mean = float(chances @ values)
        return mean, math.sqrt(chances @ (values - mean) ** 2)


@dataclass(frozen=True)
class Categorical(Discrete):
    """Its values are indices into `labels`, which have no order."""

    labels: tuple[Label, ...] = ()

    family = CATEGORICAL


def _same(x: Floats, values: Floats) -> Any:
    """A table that was saved with fewer digits still means the value."""
    return np.abs(x - values) <= 1e-9 * np.abs(values)


def by_table(values: Sequence[Parameter], probabilities: Sequence[Parameter]) -> Discrete:
    if len(values) != len(probabilities) or not 1 < len(values) <= MOST_VALUES:
        raise InputError(
            f"it has {len(values)} values and {len(probabilities)} probabilities. Give two values "
            "or more, and one probability for each."
        )
    for chance in probabilities:
        require(chance >= 0, "probabilities cannot be negative, as {:g} is.", chance)
    total = sum(probabilities)
    require(
        np.abs(total - 1) <= 1e-5,
        "the probabilities add up to {:.8g}. They must add up to 1.",
        total,
    )
    table = np.array(np.broadcast_arrays(*values, *(chance / total for chance in probabilities)))
    x, chances = np.split(table, 2)
    order = np.argsort(x, axis=0, kind="stable")
    x, chances = np.take_along_axis(x, order, 0), np.take_along_axis(chances, order, 0)
    for value, following in pairwise(x):
        require(value < following, "the value {:g} is listed twice. List it once.", value)
    if x.ndim > 1:
        return Discrete(shapes=(*x, *chances))
    return Discrete(shapes=(*x[chances > 0].tolist(), *chances[chances > 0].tolist()))


@dataclass(frozen=True)
class Counted(Discrete):
    """A discrete distribution of SciPy's: whole numbers, moved by `loc`."""

    @cached_property
    def table(self) -> Floats:
        low, high = self._count(np.array([-_REACH, _REACH]))
        require(high - low < MOST_VALUES - 1, _TOO_WIDE)
        counts = np.arange(low, high + 1)
        chances = self._law.pmf(counts, *self.shapes)
        return np.array([self.loc + counts, chances / chances.sum()])[:, chances > 0]

    def to_physical(self, z: Floats | float) -> Floats:
        if not self._varies:
            return super().to_physical(z)
        return np.asarray(self.loc + self._count(np.clip(z, -_REACH, _REACH)))

    def to_standard(self, x: Floats | float) -> Floats:
        if not self._varies:
            return super().to_standard(x)
        count, (low, high) = np.round(np.asarray(x) - self.loc), self._ends
        (below, above), (before, after) = self._around(count), self._around(count - 1)
        occurs = _same(np.asarray(x), self.loc + count) & (low <= count) & (count <= high)
        return np.where(occurs, score_of((below + before) / 2, (above + after) / 2), np.nan)

    def require_countable(self) -> None:
        """By its moments, because SciPy's quantiles of a wide law fail, or take minutes."""
        (first, last), std = self._ends, self._rough_moments[1]
        require((last - first < MOST_VALUES) | (std < MOST_VALUES / 2), _TOO_WIDE)
        require(
            np.abs(self._centre) < 2.0**52,
            "its values near {:g} are too large to count. Use a continuous distribution.",
            self._centre,
        )

    @cached_property
    def _rough_moments(self) -> tuple[Parameter, Parameter]:
        # SciPy sums this one's term by term. It starts at its mode, and its tails are quick.
        return (1.0, 0.0) if self.law == "zipfian" else self._unit_moments

    @cached_property
    def _centre(self) -> Parameter:
        mean = self._rough_moments[0]
        return plain(np.clip(np.where(np.isfinite(mean), np.floor(mean), 0.0), *self._ends))

    @property
    def _varies(self) -> bool:
        parameters = (*self.shapes, self.loc, self.lower, self.upper)
        return any(value is not None and np.ndim(value) for value in parameters)

    @cached_property
    def _ends(self) -> tuple[Parameter, Parameter]:
        low, high = self._law.support(*self.shapes)
        return (
            low if self.lower is None else np.maximum(low, np.ceil(self.lower - self.loc)),
            high if self.upper is None else np.minimum(high, np.floor(self.upper - self.loc)),
        )

    @property
    def _cut_at(self) -> list[Parameter]:
        return [self._ends[0] - 1, self._ends[1]]

    def _around(self, count: Floats) -> tuple[Floats, Floats]:
        """The probabilities of at most this count, and of more."""
        below, above, kept = self._cut
        cdf, sf = self._law.cdf(count, *self.shapes), self._law.sf(count, *self.shapes)
        return (cdf - below) / kept, (sf - above) / kept

    def _count(self, z: Floats) -> Floats:
        """By bisection, because SciPy's own quantiles take the upper tail as 1 - p."""
        z, first, last, centre = np.broadcast_arrays(z, *self._ends, self._centre)
        low, high = centre - 1, centre
        for step in 2.0 ** np.arange(math.log2(MOST_VALUES) + (5 if self._varies else 1)):
            short = (score_of(*self._around(high)) < z) & (high < last)
            far = (score_of(*self._around(low)) >= z) & (low >= first)
            if not (short.any() or far.any()):
                break
            low = np.where(far, np.maximum(centre - 1 - step, first - 1), low)
            high = np.where(short, np.minimum(centre + step, last), high)
        while (open_ := high - low > 1).any():
            middle = np.floor((low + high) / 2)
            reached = score_of(*self._around(middle)) >= z
            low, high = np.where(reached, low, middle), np.where(reached & open_, middle, high)
        return np.asarray(high, dtype=float)
