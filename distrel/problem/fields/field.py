"""A random field: one value at each of some points, all with a distribution of the same kind.

Its terms are ordinary standard normal variables of the space. Their sum is the field's normal score
at each point, and the distribution turns that into the value.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from distrel.arrays import Floats, Json, with_lists, with_tuples
from distrel.problem.distributions.conditional import Formula, restore_variable
from distrel.problem.distributions.marginal import Marginal, Parameter
from distrel.problem.fields.karhunen_loeve import Expansion, expand


@dataclass(frozen=True)
class Layout:
    """All that decides a field's expansion."""

    coordinates: tuple[str, ...]
    columns: tuple[tuple[float, ...], ...]
    """The points, one coordinate at a time."""
    correlation: str
    lengths: tuple[float, ...]
    """One for each coordinate."""
    most_terms: int
    variance: float
    remainder: bool
    constants: tuple[str, ...] = ()
    """Those from which the lengths were computed. With other values it is another field."""


@lru_cache(maxsize=8)
def expansion_of(layout: Layout) -> Expansion:
    """One run reads its job several times, and a large field takes seconds."""
    points = np.transpose(layout.columns) / layout.lengths
    return expand(points, layout.correlation, layout.most_terms, layout.variance, layout.remainder)


@dataclass(frozen=True)
class Field:
    name: str
    distribution: Marginal | Formula
    """A formula may also use the coordinates."""
    layout: Layout
    count: int
    """Of its terms, the leading ones and then those that carry the remainder."""
    leading: int
    kept: float
    """The share of the variance that the leading terms keep."""
    medians: tuple[tuple[str, float], ...] = ()
    """Of the variables that the formula uses. They stand in where it gives no distribution."""

    @classmethod
    def of(cls, name: str, distribution: Marginal | Formula, layout: Layout) -> "Field":
        found = expansion_of(layout)
        return cls(name, distribution, layout, len(found.shapes), found.leading, found.kept)

    def __len__(self) -> int:
        return len(self.layout.columns[0])

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The names of its variables in the space."""
        return tuple(f"{self.name}.term{i + 1}" for i in range(self.count))

    @property
    def names(self) -> tuple[str, ...]:
        """The constants and other variables that its parameters use."""
        used = self.distribution.names if isinstance(self.distribution, Formula) else ()
        return tuple(name for name in used if name not in self.layout.coordinates)

    @cached_property
    def shapes(self) -> Floats:
        """(terms, points). Once computed they travel with the field, so a worker has the same."""
        return expansion_of(self.layout).shapes

    def values(self, known: Mapping[str, Parameter]) -> Floats:
        """(samples, points), from its terms and `names`, each a number or (samples,)."""
        scores = np.column_stack([known[term] for term in self.terms]) @ self.shapes
        return self.at(known, dict(self.medians)).to_physical(scores)

    def at(
        self, known: Mapping[str, Parameter], otherwise: Mapping[str, float] | None = None
    ) -> Marginal:
        """The distribution, whose parameters are numbers or broadcast to (samples, points)."""
        if not isinstance(self.distribution, Formula):
            return self.distribution
        values = {
            name: np.reshape(known[name], (-1, 1)) if np.ndim(known[name]) else known[name]
            for name in self.names
        }
        places = zip(self.layout.coordinates, np.array(self.layout.columns)[:, None], strict=True)
        return self.distribution.at(values | dict(places), otherwise)

    def describe(self) -> Json:
        parts = {"distribution": self.distribution.describe(), "layout": vars(self.layout)}
        sizes = {"count": self.count, "leading": self.leading, "kept": self.kept}
        return {"name": self.name, **with_lists(parts), **sizes}

    @classmethod
    def restore(cls, description: Json) -> "Field":
        parts = with_tuples(description)
        parts["distribution"] = restore_variable(parts["distribution"])
        parts["layout"] = Layout(**parts["layout"])
        return cls(**parts)
