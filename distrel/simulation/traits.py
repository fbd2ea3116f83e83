"""How a run went, apart from its outputs. The campaign compares each run with the others by it."""

import zlib
from pathlib import Path
from typing import TypedDict

_COMPARED_BYTES = 1_000_000


class Reading(TypedDict, total=False):
    """Where the number of an output stood."""

    words: str
    """Those beside the match, with ... in its place."""
    units: str
    """Those that the line above names, if any."""
    progress: dict[str, float]
    """How far the solver had come: `matches`, the number in the `file`'s name, and clocks."""


class Traits(TypedDict, total=False):
    """Plain JSON. A file in the run's own folder has its relative path, and any other its full."""

    complaints: list[tuple[str, str, str]]
    """Each a log, the words of error in it, and their line unless it was overcome."""
    readings: dict[str, Reading]
    fresh: dict[str, int]
    """The files that this run wrote and then used, with their checksums."""
    old: list[str]
    """The files that it read and had not written."""
    copies: list[str]
    """Those of the fresh files whose bytes are the same as those of one that was copied in."""
    appended: list[str]
    """Those that held earlier results when it added its own."""
    leftovers: list[str]
    """Those whose earlier results were seen to change the outputs."""
    locked: bool
    """It took a file lock, and so may take turns with other runs."""


def checksum(file: Path | str, size: int) -> int:
    """Of the bytes just before the offset `size`."""
    with Path(file).open("rb") as stream:
        stream.seek(start := max(size - _COMPARED_BYTES, 0))
        return zlib.crc32(stream.read(size - start))
