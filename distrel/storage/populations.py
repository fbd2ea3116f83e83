"""Populations and their scores, under `populations/` in a campaign.

All of it can be computed again, so nothing here is fsynced, and whatever is missing, damaged or
cannot be written reads as absent.
"""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from distrel.arrays import Floats
from distrel.sampling.population import Population, Summary

# What Zarr raises for a bad checksum, a cut file, broken metadata or a full disk.
_UNUSABLE = (OSError, ValueError, KeyError, TypeError)


@dataclass(frozen=True)
class StoredSamples:
    """A population's array. Any process that can reach it may read and write its own chunks."""

    path: Path
    population: Population

    def chunk(self, index: int) -> Floats:
        """Read the chunk, or else generate it and try to store it."""
        start = index * self.population.chunk_size
        rows = slice(start, start + self.population.rows(index))
        array = None
        with suppress(*_UNUSABLE):
            array = zarr.open_array(self.path, mode="r+") if self.path.is_dir() else None
            # A missing chunk, and the end of one stored for a smaller count, read as NaN.
            if array is not None and (self.path / "c" / str(index)).exists():
                u = np.asarray(array[rows])
                if len(u) == rows.stop - start and not np.isnan(u[-1, 0]):
                    return u
        u = self.population.chunk(index)
        with suppress(*_UNUSABLE):
            if array is not None:
                # Writing part of a chunk reads the rest, which may be what is damaged.
                (self.path / "c" / str(index) / "0").unlink(missing_ok=True)
                array[rows] = u
        return u


class PopulationStore:
    def __init__(self, campaign: Path, budget: int) -> None:
        self._folder, self._budget = campaign.resolve() / "populations", budget

    def samples(self, population: Population) -> StoredSamples | None:
        """Make room for a population. None when it is over the budget or would fill the disk."""
        path = self._folder / f"samples-{population.key}"
        shape = (population.count, population.density.dimension)
        size = 8 * population.chunks * population.chunk_size * shape[1]
        with suppress(*_UNUSABLE):
            if zarr.open_array(path, mode="r").shape == shape:
                return StoredSamples(path, population)
        with suppress(*_UNUSABLE):
            if size <= min(self._budget, shutil.disk_usage(self._folder.parent).free // 4):
                self._clear("samples-*", but=path)
                try:
                    zarr.open_array(path, mode="r+").resize(shape)
                except _UNUSABLE:
                    chunks = (population.chunk_size, shape[1])
                    _create(path, shape, chunks, dimension_names=("sample", "variable"))
                return StoredSamples(path, population)
        return None

    def saved_scores(self, key: str) -> Iterator[tuple[int, list[Summary]]]:
        """What `save_scores` kept of this pass, from its start, and of how many chunks each is."""
        done = 0
        with suppress(*_UNUSABLE):
            while True:
                array: Any = zarr.open_array(self._folder / f"scores-{key}-{done}", mode="r")
                if (values := array[:])[0] != 0.0:  # The fill value is NaN.
                    return
                # Earlier releases kept the summary of each chunk, with their shapes in `layout`.
                layout = array.attrs.get("layout") or [array.attrs["shapes"]]
                sizes = [np.prod(shape) for summary in layout for shape in summary.values()]
                parts = iter(np.split(values[1:], np.cumsum(sizes, dtype=int)))
                saved = [{k: next(parts).reshape(s) for k, s in each.items()} for each in layout]
                done += (count := array.attrs.get("chunks", len(saved)))
                yield count, saved

    def save_scores(self, key: str, chunks: range, summary: Summary) -> None:
        """Keep the summary of these chunks, so that a long pass can resume."""
        values = np.concatenate([[0.0], *(array.ravel() for array in summary.values())])
        shapes = {name: array.shape for name, array in summary.items()}
        with suppress(*_UNUSABLE):
            if chunks.start == 0:
                self._clear("scores-*")
            path = self._folder / f"scores-{key}-{chunks.start}"
            attributes = {"chunks": len(chunks), "shapes": shapes}
            _create(path, values.shape, values.shape, attributes=attributes)[:] = values

    def _clear(self, pattern: str, but: Path | None = None) -> None:
        for path in self._folder.glob(pattern):
            if path != but:
                shutil.rmtree(path, ignore_errors=True)


def _create(path: Path, shape: tuple[int, ...], chunks: tuple[int, ...], **more: Any) -> Any:
    more |= {"fill_value": np.nan, "compressors": [Crc32cCodec()]}  # Samples do not compress.
    return zarr.create_array(path, shape=shape, chunks=chunks, dtype="f8", overwrite=True, **more)
