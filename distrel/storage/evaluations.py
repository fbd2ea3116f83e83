"""The table of points: one row for each, in the order proposed, filled in as results arrive.

`status` is the commit marker of a result. It is written after the row's other columns and read
before them, so neither a crash nor a concurrent reader can see half a result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distrel.arrays import Floats, Integers, Mask
from distrel.storage.arrays import ArrayOutput
from distrel.storage.columns import Column, Files, publish
from distrel.storage.durable import DamageError, replace_files
from distrel.storage.records import Names, Records, Status, has_outputs
from distrel.storage.traits import TraitColumn

__all__ = ["EvaluationTable", "Names", "Records", "Status"]

PROPOSAL = ("round", "u", "x", "seed")
VALUES = ("outputs", "g")
DETAILS = ("cause", "worker", "attempts", "started", "ended")
COLUMNS = (*PROPOSAL, "status", *DETAILS, *VALUES)


class EvaluationTable:
    def __init__(
        self, path: Path, names: Names, rows: int, chunk_rows: int, seeded: bool = False
    ) -> None:
        self._absent = () if seeded else ("seed",)
        """Columns that are not on disk, and read as blank."""
        self.path = path
        self.names = names
        self.rows = rows
        self.chunk_rows = chunk_rows
        self.traits = TraitColumn(path, chunk_rows)
        self.arrays = {
            name: ArrayOutput(path, place, name, length, chunk_rows)
            for place, (name, length) in enumerate(names.arrays.items())
        }

    def statuses(self) -> Iterator[Integers]:
        """The status of every row, a chunk at a time."""
        for chunk in self.chunks(0):
            yield self.values("status", chunk)[: self.rows - chunk * self.chunk_rows]

    def read(
        self,
        start: int = 0,
        on_damage: Callable[[DamageError], None] | None = None,
        *,
        details: bool = True,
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
            with self._naming_damage(f"The values of {name}"):
                outputs[name] = array.read(rows.point, stored)
        return outputs

    def pieces(self, rows: Records) -> Iterator[Records]:
        """The rows whose outputs are all kept, so few at a time that `outputs` fits in memory."""
        if self.names.array_points is not None:
            rows = rows.take(self.keeps_arrays(rows.point))
        step = self.names.points_at_once
        return (rows.take(slice(first, first + step)) for first in range(0, len(rows), step))

    def intact(
        self, rows: Records, on_damage: Callable[[DamageError], None]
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
        columns = {name: self.column(name).head(0) for name in COLUMNS}
        return Records(np.arange(0), **columns, arrays={}, traits={})

    def staged(self, number: int, u: Floats, x: Floats, seed: Integers | None) -> Files:
        """Pending rows past the end. They count once a round has committed them."""
        files: Files = {}
        constant = {"round": np.full(len(u), number), "status": np.full(len(u), Status.PENDING)}
        for name, values in {"u": u, "x": x, "seed": seed, **constant}.items():
            if values is not None and name not in self._absent:
                files |= self.column(name).appended(self.rows, values)
        return files

    def fill(self, records: Records) -> None:
        """Record the results of pending rows."""
        data = self.traits.staged(records.point, records.traits)
        markers: Files = {}
        chunks, offsets = np.divmod(records.point, self.chunk_rows)
        for chunk in np.unique(chunks).tolist():
            chosen = np.flatnonzero(chunks == chunk)
            rows, places = _as_slice(chosen), _as_slice(offsets[chosen])
            status = self.values("status", chunk)
            stored = self.result_columns(status)
            for name in self.result_columns(records.status[rows]):
                column = self.column(name)
                values = self.values(name, chunk) if name in stored else column.blank()
                values[places] = getattr(records, name)[rows]
                data |= column.encoded(chunk, values)
            if self.arrays:
                before = chunk * self.chunk_rows + np.flatnonzero(has_outputs(status))
                data |= self._staged_arrays(records.take(rows), before)
            status[places] = records.status[rows]
            markers |= self.column("status").encoded(chunk, status)
        replace_files(data)
        replace_files(markers)

    def _staged_arrays(self, records: Records, before: Integers) -> Files:
        files: Files = {}
        new = records.take(records.has_outputs & self.keeps_arrays(records.point))
        for name, array in self.arrays.items():
            with self._naming_damage(f"The values of {name}"):
                files |= array.staged(new.point, new.arrays[name], before)
        return files

    def reopen(self, points: Integers) -> None:
        """Make failed rows pending again."""
        chunks, offsets = np.divmod(points, self.chunk_rows)
        for chunk in np.unique(chunks).tolist():
            status = self.values("status", chunk)
            status[offsets[chunks == chunk]] = Status.PENDING
            replace_files(self.column("status").encoded(chunk, status))

    def publish(self, *, in_full: bool) -> None:
        """Show the committed rows to other Zarr readers. `in_full` also writes the names."""
        columns = [(self.column(name), self.rows) for name in COLUMNS if name not in self._absent]
        columns = [(column, rows) for column, rows in columns if column.width != 0]
        columns += [(array.column, self.rows) for array in self.arrays.values()]
        columns += [(self.traits.column, self.rows)] * self.traits.exists
        for dimension, names in self._labels.items():
            if names:
                column = Column(self.path / dimension, "string", len(names), (dimension,))
                columns.append((column, len(names)))
                if in_full:
                    replace_files(column.encoded(0, np.array(names, object)))
        meanings = [status.name.lower() for status in Status]
        publish(self.path, {"status_meanings": meanings}, columns, in_full=in_full)

    @property
    def _labels(self) -> dict[str, tuple[str, ...]]:
        names = self.names
        return {
            "variable": names.variables,
            "output": names.outputs,
            "limit_state": names.limit_states,
        }

    def column(self, name: str) -> Column:
        across = {"u": "variable", "x": "variable", "outputs": "output", "g": "limit_state"}
        if name in across:
            dimensions, width = ("point", across[name]), len(self._labels[across[name]])
            return Column(self.path / name, "float64", self.chunk_rows, dimensions, width)
        types = {
            "round": "int32",
            "seed": "int32",
            "status": "uint8",
            "cause": "string",
            "worker": "string",
            "attempts": "int32",
            "started": "float64",
            "ended": "float64",
        }
        return Column(self.path / name, types[name], self.chunk_rows, ("point",))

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
        if name in self._absent:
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
        columns = {name: self.values(name, chunk) for name in PROPOSAL}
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
        return Records(points, status=status, **columns, arrays={}, traits={})


def _as_slice(rows: Integers) -> Integers | slice:
    """A slice where one will do, since NumPy copies those many times faster."""
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
