"""Names that stand for more than a number in a formula: derived and categorical variables.

A derived variable is replaced by its own formula. A point holds a categorical variable as the
index of its value, so that is replaced by a look-up, or its comparison with a text by one of
indices. All that evaluates formulas then sees only the columns of points, and constants.
"""

import graphlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from distrel.arrays import Label
from distrel.errors import InputError, about, one_of
from distrel.problem.formulas.expression import LONGEST, NAME, NUMBER, Expression

_TEXT = r"""(?:"[^"]*"|'[^']*')"""
_USE = re.compile(
    rf"(?P<left>{NAME})\s*(?P<sign>[=!]=)\s*(?P<right>{_TEXT})"
    rf"|(?P<text>{_TEXT})\s*(?P<reversed>[=!]=)\s*(?P<last>{NAME})"
    rf"|{NUMBER}|(?P<name>{NAME})(?!\w|\s*\()"
)


def names_written(text: str) -> set[str]:
    """The names in a formula, before any is replaced."""
    return {
        name for use in _USE.finditer(text) for name in use.group("name", "left", "last") if name
    }


def in_order(uses: Mapping[str, Collection[str]], parts: str, fix: str) -> list[str]:
    """Each variable after those that its `parts` use. Refuses a cycle."""
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        first, *others = error.args[1][::-1]
        raise InputError(
            f"variables.{first}: the {parts} form a cycle: {first} uses "
            f"{', which uses '.join(others)}. {fix}."
        ) from None


@dataclass(frozen=True)
class Substitutions:
    formulas: Mapping[str, str] = field(default_factory=dict)
    """Of the derived variables, as written."""
    labels: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    """The values of the categorical variables, by index."""

    def apply(self, entry: Any) -> Any:
        """A formula with its names replaced, or a list or a table of such. Others stay."""
        if not (self.formulas or self.labels):
            return entry
        if isinstance(entry, dict):
            return {key: self.apply(item) for key, item in entry.items()}
        if isinstance(entry, list):
            return [self.apply(item) for item in entry]
        return self._replaced(entry, self.derived) if isinstance(entry, str) else entry

    @cached_property
    def derived(self) -> dict[str, Expression]:
        """Each derived variable in terms of variables that are not. Refuses a cycle."""
        uses = {n: names_written(text) & self.formulas.keys() for n, text in self.formulas.items()}
        done: dict[str, Expression] = {}
        for name in in_order(uses, "formulas", "Make one of them a number or a distribution"):
            with about(f"variables.{name}"):
                done[name] = Expression(self._replaced(self.formulas[name], done))
        return {name: done[name] for name in self.formulas}

    def _replaced(self, text: str, derived: Mapping[str, Expression]) -> str:
        length = len(text)

        def replacement(use: re.Match[str]) -> str:
            nonlocal length
            if name := use["left"] or use["last"]:
                index = self._index(name, (use["right"] or use["text"])[1:-1])
                return f"{name} {use['sign'] or use['reversed']} {index}"
            if (name := use["name"]) not in derived and name not in self.labels:
                return use[0]
            new = f"({derived[name].text if name in derived else self._look_up(name)})"
            if (length := length + len(new) - len(name)) > LONGEST:
                raise InputError(
                    f"with {name} written out, this is longer than {LONGEST} characters. Compute "
                    "it in a Python model."
                )
            return new

        return _USE.sub(replacement, text)

    def _index(self, name: str, text: str) -> int:
        if name not in self.labels:
            raise InputError(f"{name} is compared with a text, but is not a categorical variable.")
        labels = list(map(str, self.labels[name]))
        if text not in labels:
            raise InputError(f"{name} has no value '{text}'.{one_of(text, labels)}")
        return labels.index(text)

    def _look_up(self, name: str) -> str:
        for label in self.labels[name]:
            if isinstance(label, str):
                raise InputError(
                    f"{name} is categorical, and there is no arithmetic on its texts. Choose a "
                    f"number by them, as in where({name} == {label!r}, 1, 2)."
                )
        return "+".join(f"where({name}=={i},{x!r},0)" for i, x in enumerate(self.labels[name]))
