"""A question about constants: Pf at each of their values or over time, or the cheapest safe ones.

A campaign treats each such constant as one more column of its points, after the random variables.
Storage, workers and the surrogate then see ordinary points of the `whole` space.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from distrel.arrays import Floats, Json
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.formulas.expression import Expression
from distrel.problem.space import Space

_SPAN = 5.0
"""A constant's range is this long in standard coordinates, like the likely range of a variable."""
_WIDEST_RATIO = 1000.0
"""Bounds that lie farther apart are a way of writing "above zero"."""
_ROUNDING = 1e-7
"""Of a range. An optimiser stops about so far short of a bound."""
_FARTHEST = 30.0


@dataclass(frozen=True)
class DesignVariable:
    """A constant that the question varies: a size to find, a swept parameter or the time."""

    name: str
    low: float
    high: float
    values: tuple[float, ...] = ()
    """Rising. None are listed if all between `low` and `high` are allowed."""
    within: "DesignVariable | None" = None
    """A wider one, whose map it shares."""

    @cached_property
    def marginal(self) -> Marginal:
        """Its map to a standard coordinate. The median is an allowed value."""
        if self.within:
            return self.within.marginal
        low, high = self.low, self.high
        # Responses tend to be powers of sizes and loads, which a logarithm straightens.
        if low > 0 and (self.values or high <= _WIDEST_RATIO * low):
            middle = float(self.nearest(np.array(math.sqrt(low * high))))
            return Marginal("lognorm", (math.log(high / low) / _SPAN or 0.2,), 0.0, middle)
        middle = float(self.nearest(np.array((low + high) / 2)))
        return Marginal(loc=middle, scale=(high - low) / _SPAN or abs(low) or 1.0)

    def nearest(self, x: Floats) -> Floats:
        """The nearest allowed values."""
        if not self.values:
            return np.clip(x, self.low, self.high)
        values = np.array(self.values)
        return np.asarray(values[np.searchsorted((values[1:] + values[:-1]) / 2, x)])

    def exact(self, x: Floats) -> Floats:
        """Without the rounding error of the map, so that a model gets 12 bolts and not 11.99."""
        x = self.nearest(x)
        for special in (self.low, self.high):
            close = np.abs(x - special) <= _ROUNDING * (self.high - self.low)
            x = np.where(close, special, x)
        return x


@dataclass(frozen=True)
class Question:
    """Arrays of `values` are (cases, design variables). `v` is the same in standard coordinates."""

    varied: tuple[DesignVariable, ...]
    constants: Mapping[str, float]
    """All of the job's, as written."""
    space: Space = field(repr=False)
    """The random variables, as written."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.varied)

    @property
    def terms(self) -> object:
        """What is asked, fit to be compared with another question."""
        raise NotImplementedError

    @cached_property
    def whole(self) -> Space:
        """The random variables and then the varied constants, which their distributions follow."""
        variables = self.space.variables | {each.name: each.marginal for each in self.varied}
        return replace(self.space, variables=variables, constants=self.space.all_constants)

    @property
    def written(self) -> Floats:
        return np.array([self.constants[name] for name in self.names])

    def answered(self, design: Json | None) -> Floats:
        """The values that a result's main keys describe: its `design`, or those as written."""
        return np.array([design["values"][name] for name in self.names]) if design else self.written

    def space_at(self, values: Floats) -> Space:
        return self.space.with_constants(self.named(values))

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    def to_standard(self, values: Floats) -> Floats:
        return self._each(lambda each: each.marginal.to_standard, values)

    def to_values(self, v: Floats) -> Floats:
        return self._each(lambda each: each.marginal.to_physical, v)

    def nearest(self, values: Floats) -> Floats:
        return self._each(lambda each: each.nearest, values)

    def exact(self, values: Floats) -> Floats:
        """The nearest allowed values, and a bound itself for what is one but for rounding."""
        return self._each(lambda each: each.exact, values)

    def allowed(self, x: Floats) -> Floats:
        """Points of the whole space, with `exact` values."""
        random, values = np.split(x, [self.space.dimension], axis=-1)
        return np.concatenate([random, self.exact(values)], axis=-1)

    @cached_property
    def box(self) -> Floats:
        """The least and the greatest `v`."""
        return self.to_standard(np.reshape([(d.low, d.high) for d in self.varied], (-1, 2)).T)

    def spread(self, shares: Floats) -> Floats:
        """Allowed values, from points of the unit cube."""
        return self.nearest(self.to_values(self.box[0] + shares * np.ptp(self.box, axis=0)))

    def _each(
        self, rule: Callable[[DesignVariable], Callable[[Floats], Floats]], values: Floats
    ) -> Floats:
        columns = [rule(each)(values[..., i]) for i, each in enumerate(self.varied)]
        return np.stack(columns, axis=-1) if columns else values


@dataclass(frozen=True)
class Sweep(Question):
    axes: tuple[tuple[float, ...], ...]
    """Each constant's values as they were listed. Its written one is allowed too."""

    @property
    def terms(self) -> object:
        return self.names, self.axes, self.written.tolist()

    @property
    def grid(self) -> Floats:
        """The last constant changes fastest."""
        return np.array(list(product(*self.axes)))


@dataclass(frozen=True)
class ReliabilityTarget:
    limit_state: str | None
    """None for the system."""
    pf: float


@dataclass(frozen=True)
class Design(Question):
    minimize: str
    constraints: tuple[str, ...]
    targets: tuple[ReliabilityTarget, ...]

    @property
    def terms(self) -> object:
        return self.varied, self.minimize, self.constraints, self.targets

    @cached_property
    def expressions(self) -> list[Expression]:
        """The cost, and then the constraints."""
        texts = self.space.substitutions.apply([self.minimize, *self.constraints])
        return list(map(Expression, texts))

    def formulas(self, values: Floats) -> Floats:
        """The `expressions` of some designs, (cases, expressions). NaN where undefined."""
        known = {**self.constants, **dict(zip(self.names, values.T, strict=True))}
        table = np.empty((len(values), len(self.expressions)))
        for i, expression in enumerate(self.expressions):
            table[:, i] = expression(known)
        return np.where(np.isfinite(table), table, np.nan)

    @cached_property
    def usual(self) -> Floats:
        """The `formulas` of designs from all over the bounds."""
        return self.formulas(self.spread(np.random.default_rng(0).random((1000, len(self.varied)))))

    @cached_property
    def scales(self) -> Floats:
        """How much each of the `formulas` varies."""
        defined = (column[np.isfinite(column)] for column in self.usual.T)
        spreads = (np.ptp(np.quantile(c, [0.1, 0.9])) if len(c) else 0.0 for c in defined)
        return np.array([spread or 1.0 for spread in spreads])

    def slack(self, values: Floats) -> Floats:
        """The constraints in their `scales`, and whether the cost is defined. Each must be ≥ 0."""
        table = self.formulas(values) / self.scales
        table[:, 0] = 0 * table[:, 0] + 1
        return np.nan_to_num(table, nan=-1.0)


@dataclass(frozen=True)
class Observation:
    """A measurement of a formula with a normal error or, without a `std`, that it was above 0."""

    key: str
    """Its place in the job, under which `LimitStates.observed` has the formula."""
    formula: Expression
    at: Mapping[str, float]
    value: float
    std: float


@dataclass(frozen=True)
class Life(Question):
    """Pf in each period, given what was observed. It varies the time and what that sets."""

    time: str | None
    """Without it there is one period, with the constants as written."""
    periods: tuple[Mapping[str, float], ...]
    """The varied constants at the end of each, of which it has `survived` so many."""
    survived: int
    renewed: tuple[str, ...]
    target: float | None
    """The greatest Pf allowed in one period."""
    observations: tuple[Observation, ...]
    design: Design | None
    """Its design variables come first. Its targets, if it has any, are for the whole life."""

    @property
    def terms(self) -> object:
        seen = [(o.formula.steps, o.at, o.value, o.std) for o in self.observations]
        sought = self.design and self.design.terms
        return self.periods, self.survived, self.renewed, self.target, seen, sought

    def answered(self, design: Json | None) -> Floats:
        at = {**self.periods[-1], **(design["values"] if design else {})}
        return np.array([at[name] for name in self.names])


def joined(u: Floats, v: Floats) -> Floats:
    """Points of the whole space, from their random part and one value of the constants."""
    return np.concatenate([u, np.broadcast_to(v, (*u.shape[:-1], len(v)))], axis=-1)


class Section:
    """The random variables at one value of the constants: its `space`, within the `whole` one."""

    def __init__(self, question: Question, values: Floats) -> None:
        self.space, self.whole = question.space_at(values), question.whole
        self.values, self._v = values, question.to_standard(values)
        self._follows = bool(question.space.constants.keys() & set(question.names))

    def embed(self, u: Floats) -> Floats:
        """The points of the whole space that have the same values of the variables."""
        if not self._follows:
            return joined(u, self._v)
        # The constants may change the dependence too, which the whole space keeps as written.
        z = joined(self.space.dependence.dependent(u), self._v)
        return self.whole.dependence.independent(z)

    def project(self, points: Floats) -> Floats:
        """Where points of the whole space lie here, with the same values of the variables."""
        dimension = self.space.dimension
        if not self._follows or not len(points):
            return points[:, :dimension]
        with np.errstate(all="ignore"):
            u = self.space.to_standard(self.whole.to_physical(points)[:, :dimension])
        return np.clip(np.nan_to_num(u, nan=_FARTHEST), -_FARTHEST, _FARTHEST)
