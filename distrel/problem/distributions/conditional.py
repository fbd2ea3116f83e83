"""A distribution whose parameters are expressions over constants and other variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Json, with_lists, with_tuples
from distrel.problem.distributions.discrete import DISCRETE, Counted, Discrete
from distrel.problem.distributions.families import build
from distrel.problem.distributions.marginal import Impossible, Marginal, Parameter, plain, require
from distrel.problem.distributions.tabulated import TABULATED, Tabulated
from distrel.problem.formulas.expression import Expression

FORMULA = "formula"

Term = float | str
"""A number, or the text of an expression."""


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
