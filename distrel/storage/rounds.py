"""The table of rounds, whose attributes are the commit marker of the whole campaign."""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distrel.arrays import Json, with_tuples
from distrel.storage.columns import Column, Files, publish, read_attributes
from distrel.storage.durable import replace_files
from distrel.storage.evaluations import Names

CHUNK_ROWS = 256


@dataclass(frozen=True)
class Round:
    """What was known when a round's points were proposed. None is stored as NaN."""

    points: int
    calls: int
    pf: float | None
    lower: float | None
    upper: float | None
    cov: float | None
    controller_seconds: float | None
    time: float


@dataclass(frozen=True)
class Marker:
    """How much of the two tables is committed, and what was known then."""

    names: Names
    rounds: int = 0
    points: int = 0
    reused: int = 0
    """How many of the points, all at the start, come from earlier work."""
    # JSON inside strings, since it may hold NaN, which Zarr's attributes may not.
    memory: str = "{}"
    estimate: str = "{}"


def encode(document: Json) -> str:
    """JSON that gives back every float exactly. Arrays and tuples come back as lists."""
    return json.dumps(document, separators=(",", ":"), default=lambda value: value.tolist())


class RoundTable:
    """The history is for display, and nothing depends on it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        types = {f.name: "int64" if f.type is int else "float64" for f in fields(Round)}
        self._columns = {
            name: Column(path / name, data_type, CHUNK_ROWS, ("round",), optional=True)
            for name, data_type in {"round": "int64", **types}.items()
        }

    def marker(self) -> Marker:
        attributes = read_attributes(self.path)
        return Marker(Names(**with_tuples(attributes.pop("names"))), **attributes)

    def read(self, rounds: int) -> dict[str, NDArray[Any]]:
        """A damaged column reads as NaN."""
        rows, columns = np.arange(rounds), {f.name: self._columns[f.name] for f in fields(Round)}
        return {
            name: np.full(rounds, np.nan) if len(column.damaged(rows)) else column.take(rows)
            for name, column in columns.items()
        }

    def staged(self, index: int, **values: float) -> Files:
        files: Files = {}
        for name, value in values.items():
            files |= self._columns[name].staged(np.array([index]), [value])
        return files

    def set_controller_seconds(self, index: int, seconds: float) -> None:
        replace_files(self.staged(index, controller_seconds=seconds))

    def commit(self, marker: Marker, *, in_full: bool) -> None:
        columns = [(column, marker.rounds) for column in self._columns.values()]
        publish(self.path, asdict(marker), columns, in_full=in_full)
