"""A point's columns as a model or a limit state sees them: by name, and each field as one array."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from distrel.arrays import Floats

if TYPE_CHECKING:  # The process that runs a model imports this, and has to start fast.
    from distrel.problem.fields.field import Field


@dataclass(frozen=True)
class Inputs:
    columns: tuple[str, ...]
    """The space's names. A field has one for each of its terms."""
    fields: tuple["Field", ...] = ()
    whole: frozenset[str] = frozenset()
    """The discrete variables that take only whole numbers."""
    unused: frozenset[str] = frozenset()
    """Columns that stand for nothing here."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The random variables as the job names them."""
        owner = {term: field.name for field in self.fields for term in field.terms}
        return tuple(
            dict.fromkeys(
                owner.get(column, column) for column in self.columns if column not in self.unused
            )
        )

    def behind(self, names: Iterable[str]) -> frozenset[str]:
        """These names, and the terms, variables and constants that decide the fields among them."""
        named = frozenset(names)
        return named.union(*(f.terms + f.names for f in self.fields if f.name in named))

    def only(self, names: Iterable[str]) -> "Inputs":
        """With just the named fields, and those ready for a worker, which then computes nothing."""
        named = set(names)
        fields = tuple(replace(field) for field in self.fields if field.name in named)
        for field in fields:
            _ = field.shapes
        dropped = frozenset(t for f in self.fields if f.name not in named for t in f.terms)
        return Inputs(self.columns, fields, self.whole, dropped)

    def over(self, x: Floats, constants: Mapping[str, Any]) -> dict[str, Any]:
        """The values of `names` at many points: (points,), or (points, length) for a field."""
        known = dict(zip(self.columns, x.T.copy(), strict=True))
        known |= {field.name: field.values({**constants, **known}) for field in self.fields}
        return {name: known[name] for name in self.names}

    def at(self, point: Floats, constants: Mapping[str, Any]) -> dict[str, Any]:
        """The values of `names` at one point: a float, an int, or an array for a field."""
        known = dict(zip(self.columns, point.tolist(), strict=True))
        known |= {field.name: field.values({**constants, **known})[0] for field in self.fields}
        known |= {name: int(known[name]) for name in self.whole if known[name].is_integer()}
        return {name: known[name] for name in self.names}

    def definitions(self) -> dict[str, bytes]:
        """What turns terms into fields. Results of another definition are of another model."""
        kept = ("distribution", "layout")
        return {
            f"the field {field.name}": json.dumps([field.describe()[key] for key in kept]).encode()
            for field in self.fields
        }
