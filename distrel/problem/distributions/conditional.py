"""A distribution whose parameters are expressions over constants and other variables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from distrel.arrays import Json
from distrel.problem.distributions.conditions import Impossible, require
from distrel.problem.distributions.families import build
from distrel.problem.distributions.marginal import Marginal, plain
from distrel.problem.distributions.moments import Parameter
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
        def spelt(term: Term | tuple[Term, ...]) -> str:
            if isinstance(term, tuple):
                return f"[{', '.join(map(spelt, term))}]"
            return term if isinstance(term, str) else f"{term:g}"

        return self.written or ", ".join(f"{k} = {spelt(t)}" for k, t in self.parameters.items())

    def describe(self) -> Json:
        # JSON has no infinity, which the shapes of SciPy's truncated laws may be.
        parameters = {
            key: list(term) if isinstance(term, tuple) else term
            for key, term in self.parameters.items()
            if term not in (np.inf, -np.inf)
        }
        infinite = {key: str(t) for key, t in self.parameters.items() if key not in parameters}
        return {
            "law": FORMULA,
            "family": self.family,
            "parameters": parameters,
            "unit": self.unit,
        } | {key: part for key, part in (("infinite", infinite), ("written", self.written)) if part}

    @classmethod
    def restore(cls, description: Json) -> "Formula":
        parameters: Json = {
            key: tuple(term) if isinstance(term, list) else term
            for key, term in description["parameters"].items()
        }
        parameters |= {key: float(text) for key, text in description.get("infinite", {}).items()}
        written = description.get("written", "")
        return cls(description["family"], parameters, description["unit"], written)

    def _terms(self) -> Iterator[Term]:
        for entry in self.parameters.values():
            yield from entry if isinstance(entry, tuple) else (entry,)

    @cached_property
    def _expressions(self) -> dict[str, Expression]:
        return {term: Expression(term) for term in self._terms() if isinstance(term, str)}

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
