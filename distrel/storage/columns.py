"""Zarr v3 arrays that grow by rows, a chunk at a time, and groups with a checksum.

The zarr library cannot serve here: it never syncs, writes a new shape before the data, and reads
a missing chunk as the fill value. It does read all that is written here, and the tests use it so.
"""

import json
import zlib
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from distrel.arrays import Integers, Json
from distrel.storage.durable import DamageError, make_folder, read_file, replace_files

Files = dict[Path, bytes]
"""Chunks to be written. They are gathered, since syncing many at once is much quicker."""
METADATA = "zarr.json"


@dataclass(frozen=True)
class Column:
    path: Path
    data_type: str
    """A Zarr data type: "float64", an integer type or "string"."""
    chunk_rows: int
    dimensions: tuple[str, ...]
    width: int | None = None
    """The length of the second dimension, if there is one."""
    attributes: Json = field(default_factory=dict)
    optional: bool = False
    """No result depends on it, so `take` and `staged` take a damaged chunk for a blank one."""

    def blank(self, rows: int | None = None) -> NDArray[Any]:
        """So many rows of fill values, or else a chunk."""
        rows = self.chunk_rows if rows is None else rows
        if self.data_type == "string":
            return repeated("", rows)
        fill = np.nan if self.data_type == "float64" else 0
        return np.full(self._shape(rows), fill, self._dtype)

    def read(self, chunk: int) -> NDArray[Any]:
        file = self._file(chunk)
        try:
            content = read_file(file)
        except OSError as error:
            raise DamageError(f"{file} cannot be read ({error.strerror})") from error
        body = content[:-4]
        if not body or _crc(body) != content[-4:]:
            raise DamageError(f"{file} fails its checksum")
        if self.data_type == "string":
            strings, zstd = _text_codecs()
            values: NDArray[Any] = strings.decode(zstd.decode(body))
        else:
            values = np.frombuffer(body, self._dtype)
        if values.size != self.chunk_rows * (self.width or 1):
            raise DamageError(f"{file} has the wrong size")
        return values.reshape(self._shape(self.chunk_rows)).copy()

    def encoded(self, chunk: int, values: NDArray[Any]) -> Files:
        if self.data_type == "string":
            strings, zstd = _text_codecs()
            body = bytes(zstd.encode(strings.encode(values)))
        else:
            body = values.astype(self._dtype, copy=False).tobytes()
        make_folder(self.path)
        return {self._file(chunk): body + _crc(body)}

    def is_intact(self, chunk: int) -> bool:
        with suppress(DamageError):
            return self.read(chunk) is not None
        return False

    def damaged(self, rows: Integers) -> Integers:
        """Those of the rows that cannot be read."""
        chunks = rows // self.chunk_rows
        return rows[np.isin(chunks, [c for c in np.unique(chunks) if not self.is_intact(c)])]

    def take(self, rows: Integers) -> NDArray[Any]:
        values, read = self.blank(len(rows)), lru_cache(1)(self._stored)
        for chunk, inside, among in self._runs(rows):
            values[among] = read(chunk)[inside]
        return values

    def staged(self, rows: Integers, values: Any, kept: Container[int] | None = None) -> Files:
        """With these rows set. Chunks are read first if they are among `kept`, by default all."""
        blocks: dict[int, NDArray[Any]] = {}
        for chunk, inside, among in self._runs(rows):
            if chunk not in blocks:
                is_kept = kept is None or chunk in kept
                blocks[chunk] = self._stored(chunk) if is_kept else self.blank()
            blocks[chunk][inside] = values[among]
        return {f: data for block in blocks.items() for f, data in self.encoded(*block).items()}

    def metadata(self, rows: int) -> Json:
        if self.data_type == "string":
            fill: str | int = ""
            codecs: list[Json] = [
                {"name": "vlen-utf8", "configuration": {}},
                {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
            ]
        else:
            fill = "NaN" if self.data_type == "float64" else 0
            codecs = [{"name": "bytes", "configuration": {"endian": "little"}}]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self._shape(rows),
            "data_type": self.data_type,
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": self._shape(self.chunk_rows)},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": fill,
            "codecs": [*codecs, {"name": "crc32c"}],
            "dimension_names": self.dimensions,
            "attributes": self.attributes,
        }

    def _stored(self, chunk: int) -> NDArray[Any]:
        with suppress(*[DamageError] * self.optional):
            return self.read(chunk)
        return self.blank()

    def _runs(self, rows: Integers) -> Iterator[tuple[int, slice, slice]]:
        """Consecutive rows in one chunk: the chunk, and their places in it and among `rows`."""
        breaks = np.flatnonzero((np.diff(rows) != 1) | (rows[1:] % self.chunk_rows == 0)) + 1
        for start, end in pairwise([0, *breaks, len(rows)]) if len(rows) else ():
            chunk, offset = divmod(int(rows[start]), self.chunk_rows)
            yield chunk, slice(offset, offset + end - start), slice(start, end)

    @property
    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(self.data_type).newbyteorder("<")

    def _shape(self, rows: int) -> tuple[int, ...]:
        return (rows,) if self.width is None else (rows, self.width)

    def _file(self, chunk: int) -> Path:
        return self.path / (f"c.{chunk}" if self.width is None else f"c.{chunk}.0")


def repeated(text: str, count: int) -> NDArray[np.object_]:
    """`np.full` would make a new string for each entry."""
    return np.array([text], object).repeat(count)


def write_group(path: Path, attributes: Json, arrays: dict[str, Json] | None = None) -> None:
    """With `arrays`, their metadata is consolidated here, so that all shapes change at once."""
    document: Json = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {**attributes, "checksum": _checksum(attributes)},
    }
    if arrays is not None:
        document["consolidated_metadata"] = {
            "kind": "inline",
            "must_understand": False,
            "metadata": arrays,
        }
    make_folder(path)
    replace_files({path / METADATA: json.dumps(document, allow_nan=False).encode()})


def read_attributes(path: Path, *, checked: bool = True) -> Json:
    file = path / METADATA
    try:
        attributes: Json = json.loads(read_file(file))["attributes"]
        if attributes.pop("checksum", None) == _checksum(attributes) or not checked:
            return attributes
        problem = "fails its checksum"
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except (ValueError, KeyError, TypeError, AttributeError):
        problem = "is not valid"
    raise DamageError(f"{file} {problem}. Restore it from a copy of the campaign.")


def _checksum(attributes: Json) -> int:
    return zlib.crc32(json.dumps(attributes, sort_keys=True, separators=(",", ":")).encode())


def publish(
    group: Path, attributes: Json, columns: Iterable[tuple[Column, int]], *, in_full: bool
) -> None:
    """Give each column its number of rows, in one atomic step. The data must be there already.

    `in_full` also renews the arrays' own metadata, for readers that know none that is consolidated.
    """
    arrays = {column.path.name: column.metadata(rows) for column, rows in columns}
    write_group(group, attributes, arrays)
    if in_full:
        for name in arrays:
            make_folder(group / name)
        copies = {group / name / METADATA: json.dumps(m).encode() for name, m in arrays.items()}
        replace_files(copies, sync=False)


def _crc(body: bytes) -> bytes:
    return int(google_crc32c.value(body)).to_bytes(4, "little")


def _text_codecs() -> tuple[Any, Any]:
    from numcodecs import VLenUTF8, Zstd  # Slow to import, and `status` does not need it.

    return VLenUTF8(), Zstd(level=1)
