"""The optional column that says how each run went, as JSON. No result depends on it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distrel.arrays import Integers
from distrel.storage.columns import Column, Files
from distrel.storage.durable import DamageError, persist


class TraitColumn:
    def __init__(self, table: Path, chunk_rows: int) -> None:
        self.column = Column(table / "traits", "string", chunk_rows, ("point",))

    @property
    def exists(self) -> bool:
        return persist(self.column.path, self.column.path.is_dir)

    def staged(self, points: Integers, traits: Mapping[int, object]) -> Files:
        """Those of the `points` that are not among `traits` lose what an earlier run left."""
        files: Files = {}
        size = self.column.chunk_rows
        for chunk in np.unique(points // size).tolist() if traits or self.exists else ():
            values = self._chunk(chunk)
            values[points[points // size == chunk] % size] = ""
            for point in (point for point in traits if point // size == chunk):
                values[point % size] = json.dumps(traits[point], separators=(",", ":"))
            files |= self.column.encoded(chunk, values)
        return files

    def read(self, points: Integers) -> list[Any]:
        size = self.column.chunk_rows
        chunks = {chunk: self._chunk(chunk) for chunk in np.unique(points // size).tolist()}
        return [
            json.loads(chunks[point // size][point % size] or "{}") for point in points.tolist()
        ]

    def _chunk(self, chunk: int) -> NDArray[Any]:
        try:
            return self.column.read(chunk)
        except DamageError:  # Most often a chunk in which no run had traits.
            return self.column.blank()
