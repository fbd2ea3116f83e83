"""A point's columns as a model or a limit state sees them: by name, and each field as one array."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from distrel.arrays import Floats, Label

if TYPE_CHECKING:  # The process that runs a model imports this, and has to start fast.
    from distrel.problem.fields.field import Field
    from distrel.problem.formulas.expression import Expression


@dataclass(frozen=True)
class Inputs:
    columns: tuple[str, ...]
    """The space's names. A field has one for each of its terms."""
    fields: tuple["Field", ...] = ()
    whole: frozenset[str] = frozenset()
    """The discrete variables that take only whole numbers."""
    unused: frozenset[str] = frozenset()
    """Columns that stand for nothing here."""
    labels: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    """The values of the categorical variables. Their columns hold indices into these."""
    derived: Mapping[str, "Expression"] = field(default_factory=dict)
    """Variables that are formulas of the columns, the fields and constants."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The random variables as the job names them, and then the derived ones."""
        owner = {term: field.name for field in self.fields for term in field.terms}
        random = (owner.get(column, column) for column in self.columns if column not in self.unused)
        return (*dict.fromkeys(random), *self.derived)

    @property
    def texts(self) -> set[str]:
        """The categorical variables that have a text among their values."""
        return {n for n, labels in self.labels.items() if any(isinstance(x, str) for x in labels)}

    def behind(self, names: Iterable[str]) -> frozenset[str]:
        """These names, and all that decides the derived variables and the fields among them."""
        named = frozenset(names)
        named = named.union(*(rule.names for name, rule in self.derived.items() if name in named))
        return named.union(*(f.terms + f.names for f in self.fields if f.name in named))

    def only(self, names: Iterable[str]) -> "Inputs":
        """With just the fields and the derived variables that these names need.

        The fields are ready for a worker, which then computes nothing.
        """
        named = self.behind(names)
        fields = tuple(replace(field) for field in self.fields if field.name in named)
        for each in fields:
            _ = each.shapes
        dropped = frozenset(t for f in self.fields if f.name not in named for t in f.terms)
        derived = {name: rule for name, rule in self.derived.items() if name in named}
        return replace(self, fields=fields, unused=dropped, derived=derived)

    def over(self, x: Floats, constants: Mapping[str, Any]) -> dict[str, Any]:
        """The values of `names` at many points: (points,), or (points, length) for a field."""
        known: dict[str, Any] = dict(zip(self.columns, x.T.copy(), strict=True))
        known |= {field.name: field.values({**constants, **known}) for field in self.fields}
        known |= {
            n: np.full(len(x), rule({**constants, **known})) for n, rule in self.derived.items()
        }
        for name, labels in self.labels.items():
            mixed = len({isinstance(label, str) for label in labels}) > 1
            known[name] = np.array(labels, object if mixed else None)[known[name].astype(int)]
        return {name: known[name] for name in self.names}

    def at(self, point: Floats, constants: Mapping[str, Any]) -> dict[str, Any]:
        """The values of `names` at one point: a float, an int, a label, or an array for a field."""
        known = dict(zip(self.columns, point.tolist(), strict=True))
        fields = {field.name: field.values({**constants, **known}) for field in self.fields}
        known |= {
            n: rule({**constants, **known, **fields}).item() for n, rule in self.derived.items()
        }
        known |= {name: values[0] for name, values in fields.items()}
        known |= {n: int(known[n]) for n in self.whole if n in known and known[n].is_integer()}
        known |= {name: labels[int(known[name])] for name, labels in self.labels.items()}
        return {name: known[name] for name in self.names}

    def written(self, point: Floats) -> dict[str, Label]:
        """A point's columns by name, with the label in place of each index."""
        known = dict(zip(self.columns, point.tolist(), strict=True))
        return known | {name: labels[int(known[name])] for name, labels in self.labels.items()}

    def column(self, name: str, values: Iterable[object]) -> Floats:
        """Values as they are written, or their texts, as a column. NaN for an unknown label."""
        if name not in self.labels:
            return np.array([np.nan if isinstance(v, str) else v for v in values], dtype=float)
        labels = self.labels[name]
        index = {_key(label): i for i, label in enumerate(labels)}
        index |= {str(label): i for i, label in enumerate(labels)}
        return np.array([index.get(str(v), index.get(_key(v), np.nan)) for v in values], float)

    def definitions(self) -> dict[str, bytes]:
        """What turns columns into inputs. Results of another definition are of another model."""
        kept = ("distribution", "layout")
        return {
            f"the field {field.name}": json.dumps([field.describe()[key] for key in kept]).encode()
            for field in self.fields
        } | {f"the formula of {n}": repr(rule.steps).encode() for n, rule in self.derived.items()}


def _key(label: object) -> str | float:
    """What stays of a label in a table, where 2 may become 2.0 and a text may get a guard."""
    text = str(label).removeprefix("'").strip()
    try:
        return float(text)
    except ValueError:
        return text
