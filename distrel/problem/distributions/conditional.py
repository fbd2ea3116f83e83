"""Distributions whose parameters use constants and other variables, and the order among them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Floats, Json, with_lists, with_tuples
from distrel.problem.distributions.discrete import DISCRETE, Counted, Discrete
from distrel.problem.distributions.families import build
from distrel.problem.distributions.marginal import (
    FARTHEST,
    Impossible,
    Marginal,
    Parameter,
    plain,
    require,
    score_of,
)
from distrel.problem.distributions.tabulated import TABULATED, Tabulated
from distrel.problem.formulas.expression import Expression
from distrel.problem.formulas.substitutions import in_order

FORMULA = "formula"

Term = float | str
"""A number, or the text of an expression."""
KNOWN = 6.0
"""So many standard deviations out, the sample still gives an overall distribution."""
_WIDENED = 2.5
"""Half of the samples are spread so many times wider, to reach the tails."""


@dataclass(frozen=True)
class Formula:
    family: str
    parameters: Mapping[str, Term | tuple[Term, ...]]
    unit: str = ""
    written: str = field(default="", compare=False)
    """The parameters in words, if derived or categorical variables have been replaced in them."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The constants and variables that it uses."""
        used = (name for expression in self._expressions.values() for name in expression.names)
        return tuple(dict.fromkeys(used))

    def at(
        self, known: Mapping[str, Parameter], otherwise: Mapping[str, float] | None = None
    ) -> Marginal:
        """The distribution where the names have these values, each a number or one for each point.

        Points at which there is none raise `Impossible`, or take the values `otherwise`.
        """
        values = {name: known[name] for name in self.names}
        replaced: Any = np.False_
        while True:
            try:
                with np.errstate(all="ignore"):
                    return replace(build(self.family, self._evaluated(values)), unit=self.unit)
            except Impossible as error:
                if otherwise is None or not np.any(error.where & ~replaced):
                    raise
                replaced = replaced | error.where
                values = values | {
                    name: np.where(replaced, otherwise[name], values[name])
                    for name in values.keys() & otherwise.keys()
                }

    def in_words(self) -> str:
        return self.written or in_words(self.parameters)

    def describe(self) -> Json:
        # JSON has no infinity, which the shapes of SciPy's truncated laws may be.
        infinite = {key: str(t) for key, t in self.parameters.items() if t in (np.inf, -np.inf)}
        finite = with_lists({k: term for k, term in self.parameters.items() if k not in infinite})
        always = {"law": FORMULA, "family": self.family, "parameters": finite, "unit": self.unit}
        return always | {k: v for k, v in (("infinite", infinite), ("written", self.written)) if v}

    @cached_property
    def _expressions(self) -> dict[str, Expression]:
        lists = (each if isinstance(each, tuple) else [each] for each in self.parameters.values())
        return {text: Expression(text) for each in lists for text in each if isinstance(text, str)}

    def _evaluated(self, values: Mapping[str, Parameter]) -> dict[str, Any]:
        def evaluate(key: str, term: Term | tuple[Term, ...]) -> Any:
            if isinstance(term, tuple):
                return [evaluate(key, item) for item in term]
            if not isinstance(term, str):
                return term
            value = self._expressions[term](values)
            require(np.isfinite(value), f"{key} is not a finite number.")
            return plain(value)

        return {key: evaluate(key, term) for key, term in self.parameters.items()}


Variable = Marginal | Formula


def restore_variable(description: Json) -> Variable:
    law, parts = description["law"], with_tuples(description)
    if law == FORMULA:
        infinite = {key: float(text) for key, text in parts.get("infinite", {}).items()}
        parameters = parts["parameters"] | infinite
        return Formula(parts["family"], parameters, parts["unit"], parts.get("written", ""))
    kind: type[Marginal] | None = {TABULATED: Tabulated, DISCRETE: Discrete}.get(law)
    if kind is None:
        # Most variables are normal, and `scipy.stats` takes most of a second to load.
        counts = law != "norm" and isinstance(getattr(scipy.stats, law), scipy.stats.rv_discrete)
        kind = Counted if counts else Marginal
    return kind(**parts)


def in_words(parameters: Mapping[str, object], number_format: str = "g") -> str:
    def spelt(term: object) -> str:
        if isinstance(term, tuple | list):
            return f"[{', '.join(map(spelt, term))}]"
        return term if isinstance(term, str) else format(term, number_format)

    return ", ".join(f"{key} = {spelt(term)}" for key, term in parameters.items())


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
