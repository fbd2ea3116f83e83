"""From a model's outputs to limit states, and from those to the failure of a system."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Literal, TypeVar

import numpy as np

from distrel.arrays import Floats, Integers, Mask
from distrel.errors import InputError, about, one_of
from distrel.problem.fields.field import Field
from distrel.problem.formulas.expression import Expression

Values = TypeVar("Values", Floats, Mask)
MOST_LIMIT_STATES = 50

Arrangement = Literal["series", "parallel"] | tuple[tuple[str, ...], ...]
"""A kind of system, or its cut sets by name."""


@dataclass(frozen=True)
class System:
    """It fails when all limit states of any one cut set fail, each at `g <= 0`."""

    names: tuple[str, ...]
    cut_sets: tuple[tuple[int, ...], ...]

    @classmethod
    def series(cls, names: Sequence[str]) -> "System":
        return cls(tuple(names), tuple((i,) for i in range(len(names))))

    @classmethod
    def parallel(cls, names: Sequence[str]) -> "System":
        return cls(tuple(names), (tuple(range(len(names))),))

    def combine(self, g: Values) -> Values:
        """The system's own limit state: the least, over cut sets, of the greatest member.

        Given which limit states hold, as booleans, it tells whether the system holds.
        """
        worst = (reduce(np.maximum, (g[..., i] for i in members)) for members in self.cut_sets)
        combined: Values = reduce(np.minimum, worst)
        return combined

    def deciding(self, g: Floats) -> Integers:
        """For each point, the limit state whose value `combine` returns."""
        used = np.unique(np.concatenate(self.cut_sets))
        return np.asarray(used[np.argmax(g[:, used] == self.combine(g)[:, None], axis=1)])


@dataclass(frozen=True)
class LimitStates:
    expressions: Mapping[str, Expression]
    """If there are none, each output is a limit state."""
    arrangement: Arrangement
    variables: tuple[str, ...]
    constants: Mapping[str, float]
    fields: tuple[Field, ...] = ()
    derived: Mapping[str, Collection[str]] = field(default_factory=dict)
    """Each derived variable -> the limit states in which its formula has replaced it."""
    observed: Mapping[str, Expression] = field(default_factory=dict)
    """The formulas of the observations, by their keys in the job."""

    @property
    def formulas(self) -> dict[str, Expression]:
        """With those of the observations, by their keys in the job."""
        own = {f"limit_states.{name}": rule for name, rule in self.expressions.items()}
        return {**own, **self.observed}

    @property
    def names(self) -> frozenset[str]:
        """Of all that the expressions use."""
        return frozenset(name for rule in self.formulas.values() for name in rule.names)

    @property
    def needed_outputs(self) -> tuple[str, ...]:
        used = (name for expression in self.formulas.values() for name in expression.names)
        inputs = set(self._inputs)
        return tuple(name for name in dict.fromkeys(used) if name not in inputs)

    def system(self, outputs: Sequence[str]) -> System:
        """The system of a model with these outputs. Raises if the job does not fit them."""
        self._check_names(outputs)
        names = list(self.expressions or outputs)
        if len(names) > MOST_LIMIT_STATES:
            raise InputError(
                f"limit_states: {len(names)} are more than the limit of {MOST_LIMIT_STATES}. "
                "List fewer, or join some with min( )."
            )
        if self.arrangement == "series":
            return System.series(names)
        if self.arrangement == "parallel":
            return System.parallel(names)
        for name in (name for cut_set in self.arrangement for name in cut_set):
            if name not in names:
                hint = one_of(name, names)
                raise InputError(f"system.cut_sets: '{name}' is not a limit state.{hint}")
        cut_sets = (tuple(map(names.index, dict.fromkeys(cut))) for cut in self.arrangement)
        return System(tuple(names), tuple(dict.fromkeys(cut_sets)))

    def known(self, x: Floats) -> dict[str, Floats | float]:
        """What a limit state may use at some points, apart from the outputs."""
        known = {**self.constants, **dict(zip(self.variables, x.T, strict=True))}
        return known | {f.name: f.values(known) for f in self.fields if f.name in self.names}

    def random_names(self, columns: Sequence[int] | None) -> set[str]:
        """The names in `known` that these variables fix. None stands for all variables."""
        names = set(self.variables if columns is None else (self.variables[i] for i in columns))
        known = names | self.constants.keys()
        return names | {f.name for f in self.fields if known.issuperset(f.terms + f.names)}

    def values(self, x: Floats, outputs: Mapping[str, Floats]) -> Floats:
        """g, (points, limit states). Not finite where an expression is undefined.

        An output is (points,), or (points, length) if it is an array.
        """
        known = {**outputs, **self.known(x)}
        g = np.empty((len(x), len(self.expressions or outputs)))
        for i, name in enumerate(self.expressions or outputs):
            with about(f"limit_states.{name}"):
                expression = self.expressions.get(name)
                column = expression(known) if expression else outputs[name]
                if column.ndim == 2 and column.shape[1] != 1:
                    text = expression.text if expression else name
                    raise InputError(
                        f"this is an array of {column.shape[1]:,} values, and must be one number. "
                        f'If it fails where any of them does, write "min({text:.80})".'
                    )
            g[:, i] = column.ravel()
        return g

    @property
    def _inputs(self) -> list[str]:
        return [*self.variables, *self.constants, *(f.name for f in self.fields), *self.derived]

    def _check_names(self, outputs: Sequence[str]) -> None:
        inputs = self._inputs
        for key, expression in self.formulas.items():
            own = key.removeprefix("limit_states.")
            for name in (*expression.names, *(n for n in self.derived if own in self.derived[n])):
                if name in inputs and name in outputs:
                    raise InputError(
                        f"{key}: '{name}' is both a variable and an output of the "
                        "model. Rename one of them."
                    )
                if name not in inputs and name not in outputs:
                    raise InputError(
                        f"{key}: '{name}' is neither a variable nor an output of the "
                        f"model.{one_of(name, [*outputs, *inputs])}"
                    )
