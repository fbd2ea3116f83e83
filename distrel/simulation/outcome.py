"""What passes between distrel and a run of the model: its seed, its outcome and its traits."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypedDict

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.errors import InputError

SCALAR_OUTPUT = "g"
"""The name given to the output of a function that returns one bare number."""
SEED = "seed"
"""The Python parameter, the placeholder, and the key in UM-Bridge's `config`."""
SEED_VARIABLE = "DISTREL_SEED"

Cause = Literal["exception", "nan", "exit_code", "timeout", "crash", "missing_output", "bad_output"]
_COMPARED_BYTES = 1_000_000


@dataclass(frozen=True)
class Failure:
    """Why the last attempt at a point gave no outputs. Its text is the model's: escape it."""

    cause: Cause
    message: str
    """One line."""
    detail: str = ""
    """The model's traceback, or the end of the solver's output."""
    folder: str | None = None
    """The kept run folder, on the worker."""
    transient: bool = False
    """Nobody's fault, such as a licence or a server that is down: the point is run again later."""
    misspelt: bool = False
    """The model worked, but the job seems to ask for an output by a wrong name."""

    def __str__(self) -> str:
        """As the campaign stores it."""
        kept = self.folder and f"Its files are in {self.folder}"
        lines = (f"{self.cause}: {self.message}", self.detail.rstrip(), kept)
        return "\n".join(filter(None, lines))


class Reading(TypedDict, total=False):
    """Where the number of an output stood."""

    words: str
    """Those beside the match, with ... in its place."""
    units: str
    """Those that the line above names, if any."""
    progress: dict[str, float]
    """How far the solver had come: `matches`, the number in the `file`'s name, and clocks."""


class Traits(TypedDict, total=False):
    """How a run went, by which the campaign compares it with the others.

    Plain JSON. A file in the run's own folder has its relative path, and any other its full.
    """

    complaints: list[tuple[str, str, str]]
    """Each a log, the words of error in it, and their line unless it was overcome."""
    printed: str
    """By Python code. Only the `complaints` in it are stored."""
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


@dataclass(frozen=True)
class Outcome:
    """The result of one task: a single point, or a block of them."""

    ticket: int
    """The caller's number for the task."""
    names: tuple[str, ...]
    """The outputs that are numbers. May be empty when every point failed."""
    values: Floats
    """(points, outputs); a row of NaN where the point failed."""
    failures: Mapping[int, Failure]
    """By row."""
    attempts: int
    """The most that any one point took. Runs cut short by a lost worker do not count."""
    worker: str
    started: float
    """Seconds since the epoch, on the worker's clock."""
    ended: float
    arrays: Mapping[str, Floats] = field(default_factory=dict)
    """The other outputs, each (points, length). A row that came shorter ends in NaN."""
    traits: Mapping[int, Traits] = field(default_factory=dict)
    """By row, where there is anything to say. Those of a vectorized call are at its first."""

    @property
    def host(self) -> str:
        return self.worker.partition("/")[0]

    @property
    def has_results(self) -> bool:
        return len(self.failures) < len(self.values)

    @property
    def outputs(self) -> dict[str, Floats]:
        return {**dict(zip(self.names, self.values.T, strict=True)), **self.arrays}

    def lengths(self, name: str) -> Integers:
        """How many values each point gave of an output that has to be finite."""
        if name not in self.arrays:
            return np.ones(len(self.values), int)
        return np.asarray(np.isfinite(self.arrays[name]).sum(axis=1))

    def failures_given(self, needed: Mapping[str, int]) -> dict[int, Failure]:
        """With the points that lack one of these outputs, or gave it with another length."""
        given = self.outputs
        if missing := [name for name in needed if name not in given]:
            lack = lacking(missing, list(given))
            return dict.fromkeys(range(len(self.values)), lack) | dict(self.failures)
        failures = dict(self.failures)
        for name, length in needed.items():
            lengths = self.lengths(name)
            for row in np.flatnonzero(lengths != length).tolist():
                message = f"output {name} has length {lengths[row]}, where {length} is expected"
                failures.setdefault(row, Failure("bad_output", message))
        return failures


def lacking(missing: Sequence[str], given: Sequence[str]) -> Failure:
    message = f"the model gave no output {', '.join(missing)}; it gave {', '.join(given) or 'none'}"
    if list(given) == [SCALAR_OUTPUT]:
        message += f', the name of a bare result. Return {{"{missing[0]}": ...}}'
    return Failure("missing_output", message)


def seed_hint(name: str) -> str:
    """Advice for a model that asks for this name, which the job does not have."""
    advice = " For a seed of each run's own, set stochastic = true in [model]."
    return advice if name == SEED else ""


def timed_out(seconds: float) -> Failure:
    return Failure("timeout", f"still running after {seconds:g} s")


class AttemptFailed(Exception):
    """One attempt gave no outputs, through the fault of the model at that point."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure


class Misconfigured(InputError):
    """Raised inside a call by a model of distrel's own, when no point can work."""


class Killed(AttemptFailed):
    """A signal from outside ended the attempt: an eviction, or the kernel short of memory."""


class Cancelled(Exception):
    """The attempt was ended on purpose. It says nothing about the point."""
