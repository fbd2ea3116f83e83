"""Rows of the table of evaluations, in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from distrel.arrays import Floats, Integers, Mask

VALUES_AT_ONCE = 2**22


class Status(IntEnum):
    PENDING = 0
    OK = 1
    FAILED = 2
    UNDEFINED = 3
    """The model gave outputs, which are kept, but a limit state is not a finite number there."""


@dataclass(frozen=True)
class Names:
    """The labels of the table's columns. Outputs are known only once the model has returned."""

    variables: tuple[str, ...]
    outputs: tuple[str, ...] = ()
    """Those that are numbers."""
    limit_states: tuple[str, ...] = ()
    cut_sets: tuple[tuple[int, ...], ...] = ()
    """The system, as positions in `limit_states`."""
    arrays: Mapping[str, int] = field(default_factory=dict)
    """The other outputs, with their lengths."""
    array_points: int | None = None
    """If set, only so many first points keep their arrays. The limit states of all are kept."""

    @property
    def lengths(self) -> dict[str, int]:
        """Of every output."""
        return {**dict.fromkeys(self.outputs, 1), **self.arrays}

    @property
    def points_at_once(self) -> int:
        """How many points' arrays may be in memory together."""
        return max(VALUES_AT_ONCE // max(sum(self.arrays.values()), 1), 1)


@dataclass(frozen=True)
class Records:
    """Some rows of the table. Every field has one entry for each point."""

    point: Integers
    round: Integers
    """From 1; 0 for a point reused from earlier work."""
    status: Integers
    u: Floats
    x: Floats
    outputs: Floats
    g: Floats
    cause: NDArray[np.object_]
    worker: NDArray[np.object_]
    attempts: Integers
    started: Floats
    ended: Floats
    seed: Integers
    """Of a stochastic model's run; otherwise 0, as also for a reused run whose seed is unknown."""
    arrays: Mapping[str, Floats] = field(default_factory=dict)
    """Only in rows on their way to the table. Its `outputs` reads them back."""
    traits: Mapping[int, object] = field(default_factory=dict)
    """By point, and likewise only on their way. `take` and `join` drop them."""

    def __len__(self) -> int:
        return len(self.point)

    @property
    def seeded_x(self) -> Floats:
        """The points as a simulator takes them: with a last column of seeds, if they have any."""
        return np.column_stack([self.x, self.seed]) if self.seed.any() else self.x

    @property
    def ok(self) -> Mask:
        return np.asarray(self.status == Status.OK)

    @property
    def failed(self) -> Mask:
        return np.asarray(self.status >= Status.FAILED)

    @property
    def finished(self) -> Mask:
        return np.asarray(self.status != Status.PENDING)

    @property
    def has_outputs(self) -> Mask:
        return has_outputs(self.status)

    def take(self, rows: Mask | Integers | slice) -> "Records":
        arrays = {name: values[rows] for name, values in self.arrays.items()}
        return Records(**{name: getattr(self, name)[rows] for name in _COLUMNS}, arrays=arrays)

    @staticmethod
    def join(parts: Sequence["Records"]) -> "Records":
        if len(parts) == 1:
            return parts[0]
        return Records(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS},
            arrays={n: np.concatenate([part.arrays[n] for part in parts]) for n in parts[0].arrays},
            traits={},
        )


_COLUMNS = [column.name for column in fields(Records) if column.name not in ("arrays", "traits")]


def has_outputs(status: Integers) -> Mask:
    return np.asarray((status == Status.OK) | (status == Status.UNDEFINED))
