"""The table of points: one row for each, in the order proposed, filled in as results arrive.

`status` is the commit marker of a result. It is written after the row's other columns and read
before them, so neither a crash nor a concurrent reader can see half a result.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distrel.arrays import Floats, Integers, Mask
from distrel.storage.columns import Column, Files, publish
from distrel.storage.durable import DamageError, OnDamage, persist, replace_files

VALUES_AT_ONCE = 2**22
PROPOSAL = ("round", "u", "x", "seed")
VALUES = ("outputs", "g")
DETAILS = ("cause", "worker", "attempts", "started", "ended")
COLUMNS = (*PROPOSAL, "status", *DETAILS, *VALUES)
_TYPES = {"status": "uint8", "cause": "string", "worker": "string"}
_TYPES |= dict.fromkeys(("round", "seed", "attempts"), "int32")
_ACROSS = {"u": "variable", "x": "variable", "outputs": "output", "g": "limit_state"}
SMALL_CHUNK = 16
"""A table cut like this holds costly simulations, and each point's array gets a file of its own."""
_FLOOD_VALUES = 2**16
"""Any other holds millions of points, whose arrays share files of about so many values."""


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


@dataclass
class EvaluationTable:
    path: Path
    names: Names
    rows: int
    chunk_rows: int
    seeded: bool = False
    """Otherwise the column `seed` is not on disk, and reads as blank."""

    def statuses(self, start: int = 0, end: int | None = None) -> Iterator[Integers]:
        """Of these rows, a chunk at a time."""
        end = self.rows if end is None else end
        for chunk in self.chunks(start):
            if (first := chunk * self.chunk_rows) < end:
                yield self.values("status", chunk)[max(start - first, 0) : end - first]

    def read(
        self, start: int = 0, on_damage: OnDamage | None = None, *, details: bool = True
    ) -> Iterator[Records]:
        """The rows from `start` on, a chunk at a time. `on_damage` skips damaged chunks.

        Without `details` the columns that only people read stay blank, which is much quicker.
        """
        for chunk in self.chunks(start):
            first = chunk * self.chunk_rows
            try:
                records = self.read_chunk(chunk, (*VALUES, *DETAILS) if details else VALUES)
            except DamageError as error:
                if on_damage is None:
                    raise
                on_damage(error)
            else:
                yield records.take(slice(max(start - first, 0), self.rows - first))

    def outputs(self, rows: Records) -> dict[str, Floats]:
        """By name: (points,) for a number and (points, length) for an array, which is read now.

        NaN where a point has none.
        """
        outputs = dict(zip(self.names.outputs, rows.outputs.T, strict=True))
        stored = rows.has_outputs & self.keeps_arrays(rows.point)
        for name, array in self.arrays.items():
            outputs[name] = array.blank(len(rows))
            with self._naming_damage(f"The values of {name}"):
                outputs[name][stored] = array.take(rows.point[stored])
        return outputs

    def traits(self, points: Integers) -> list[Any]:
        """How each of these runs went."""
        return [json.loads(text or "{}") for text in self._traits.take(points)]

    @property
    def has_traits(self) -> bool:
        return persist(self._traits.path, self._traits.path.is_dir)

    def pieces(self, rows: Records) -> Iterator[Records]:
        """The rows whose outputs are all kept, so few at a time that `outputs` fits in memory."""
        if self.names.array_points is not None:
            rows = rows.take(self.keeps_arrays(rows.point))
        step = self.names.points_at_once
        return (rows.take(slice(first, first + step)) for first in range(0, len(rows), step))

    def intact(
        self, rows: Records, on_damage: OnDamage
    ) -> Iterator[tuple[Records, dict[str, Floats]]]:
        """The `pieces` with their `outputs`, less the points whose arrays are damaged."""
        for piece in self.pieces(rows):
            try:
                outputs = self.outputs(piece)
            except DamageError as error:
                on_damage(error)
                valued = piece.point[piece.has_outputs]
                lost = np.concatenate([array.damaged(valued) for array in self.arrays.values()])
                rest = piece.take(~np.isin(piece.point, lost))
                yield rest, self.outputs(rest)
            else:
                yield piece, outputs

    def verify(self) -> None:
        """Raise if anything is damaged."""
        for chunk in self.read():
            for rows in self.pieces(chunk):
                self.outputs(rows)

    def keeps_arrays(self, points: Integers) -> Mask:
        limit = self.names.array_points
        return np.full(len(points), True) if limit is None else points < limit

    def empty(self) -> Records:
        columns: dict[str, Any] = {name: self.column(name).blank(0) for name in COLUMNS}
        return Records(np.arange(0), **columns)

    def staged(self, number: int, u: Floats, x: Floats, seed: Integers | None) -> Files:
        """Pending rows past the end. They count once a round has committed them."""
        files: Files = {}
        new = {"round": np.full(len(u), number), "status": np.full(len(u), Status.PENDING)}
        for name, values in {"u": u, "x": x, "seed": seed, **new}.items():
            if name in self._on_disk:
                rows = self.rows + np.arange(len(u))
                files |= self.column(name).staged(rows, values, kept=self.chunks(0))
        return files

    def fill(self, records: Records) -> None:
        """Record the results of pending rows."""
        points, size, data = records.point, self.chunk_rows, {}
        before = {c: self.values("status", c) for c in np.unique(points // size).tolist()}
        if records.traits or self.has_traits:  # A run with none loses those of an earlier run.
            traits = (records.traits.get(point) for point in points.tolist())
            texts = [json.dumps(each, separators=(",", ":")) if each else "" for each in traits]
            data = self._traits.staged(points, texts)
        with self._naming_damage("The evaluations"):
            for name in self.result_columns(records.status):
                kept = [c for c, status in before.items() if name in self.result_columns(status)]
                data |= self.column(name).staged(points, getattr(records, name), kept)
            for name, array in self.arrays.items():
                old = np.hstack([c * size + np.flatnonzero(has_outputs(before[c])) for c in before])
                kept = np.unique(old[self.keeps_arrays(old)] // array.chunk_rows).tolist()
                new = records.has_outputs & self.keeps_arrays(points)
                data |= array.staged(points[new], records.arrays[name][new], kept)
        replace_files(data)
        replace_files(self.column("status").staged(points, records.status))

    def reopen(self, points: Integers) -> None:
        """Make finished rows pending again."""
        replace_files(self.column("status").staged(points, np.full(len(points), Status.PENDING)))

    def publish(self, *, in_full: bool) -> None:
        """Show the committed rows to other Zarr readers. `in_full` also writes the names."""
        stored = [*map(self.column, self._on_disk), *self.arrays.values()]
        stored += [self._traits] * self.has_traits
        columns = [(column, self.rows) for column in stored if column.width != 0]
        for dimension, names in self._labels.items():
            if names:
                column = Column(self.path / dimension, "string", len(names), (dimension,))
                columns.append((column, len(names)))
                if in_full:
                    replace_files(column.encoded(0, np.array(names, object)))
        meanings = [status.name.lower() for status in Status]
        publish(self.path, {"status_meanings": meanings}, columns, in_full=in_full)

    def column(self, name: str) -> Column:
        across = _ACROSS.get(name)
        shape = (("point", across), len(self._labels[across])) if across else (("point",), None)
        return Column(self.path / name, _TYPES.get(name, "float64"), self.chunk_rows, *shape)

    @cached_property
    def arrays(self) -> dict[str, Column]:
        """By output. They are cut finer, so that a result does not rewrite other points' arrays."""
        columns = {}
        for place, (name, length) in enumerate(self.names.arrays.items()):
            fit = 1 if self.chunk_rows <= SMALL_CHUNK else max(_FLOOD_VALUES // length, 1)
            # It divides the table's chunk, so one chunk of statuses tells which files must exist.
            rows = int(np.gcd(self.chunk_rows, 1 << (fit.bit_length() - 1)))
            path, dimensions = self.path / f"array{place}", ("point", f"entry{place}")
            columns[name] = Column(path, "float64", rows, dimensions, length, {"output": name})
        return columns

    @property
    def _traits(self) -> Column:
        return Column(self.path / "traits", "string", self.chunk_rows, ("point",), optional=True)

    @property
    def _on_disk(self) -> list[str]:
        return [name for name in COLUMNS if self.seeded or name != "seed"]

    @property
    def _labels(self) -> dict[str, tuple[str, ...]]:
        return {each: getattr(self.names, f"{each}s") for each in _ACROSS.values()}

    def chunks(self, start: int) -> range:
        last = -(-self.rows // self.chunk_rows)
        return range(start // self.chunk_rows, last) if start < self.rows else range(0)

    def result_columns(self, status: Integers) -> list[str]:
        """The result columns that a chunk with these statuses must have on disk."""
        names = list(DETAILS) if status.any() else []
        if has_outputs(status).any():
            names += [name for name in VALUES if self.column(name).width]
        return names

    def values(self, name: str, chunk: int) -> NDArray[Any]:
        if name not in self._on_disk:
            return self.column(name).blank()
        first = chunk * self.chunk_rows
        last = min(first + self.chunk_rows, self.rows) - 1
        with self._naming_damage(f"The evaluations of points {first} to {last}", name in PROPOSAL):
            return self.column(name).read(chunk)

    @contextmanager
    def _naming_damage(self, what: str, beyond_repair: bool = False) -> Iterator[None]:
        try:
            yield
        except DamageError as error:
            repair = "" if beyond_repair else "; or go on with `distrel resume --repair`"
            raise DamageError(
                f"{what} are damaged: {error}. Restore that "
                f"file from a copy{repair}; or keep the intact evaluations by starting a new "
                f'campaign with [method] reuse = ["{self.path.parent}"].'
            ) from error

    def read_chunk(self, chunk: int, results: tuple[str, ...]) -> Records:
        """A whole chunk, in which the result columns other than `results` stay blank."""
        status = self.values("status", chunk)
        columns: dict[str, Any] = {name: self.values(name, chunk) for name in PROPOSAL}
        stored = self.result_columns(status)
        for name in (*VALUES, *DETAILS):
            column = self.column(name)
            if name not in stored or name not in results:
                columns[name] = column.blank()
                continue
            columns[name] = self.values(name, chunk)
            # A crash may have left values in rows whose status was never committed.
            stale = ~has_outputs(status) if name in VALUES else status == Status.PENDING
            if stale.any():
                columns[name][stale] = column.blank()[0]
        first = chunk * self.chunk_rows
        points = np.arange(first, first + self.chunk_rows)
        return Records(points, status=status, **columns)
