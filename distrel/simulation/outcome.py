"""What comes back from the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from distrel.arrays import Floats

SCALAR_OUTPUT = "g"
"""The name given to the output of a function that returns one bare number."""

Cause = Literal["exception", "nan", "exit_code", "timeout", "crash", "missing_output", "bad_output"]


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


@dataclass(frozen=True)
class Outcome:
    """The result of one task: a single point, or a block of them."""

    ticket: int
    """The caller's number for the task."""
    names: tuple[str, ...]
    """The outputs. May be empty when every point failed."""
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

    def aligned(self, names: Sequence[str]) -> "Outcome":
        """The same results with exactly these outputs. A point that lacks one has failed."""
        if tuple(names) == self.names:
            return self
        values = np.full((len(self.values), len(names)), np.nan)
        failures = dict(self.failures)
        if missing := [name for name in names if name not in self.names]:
            failures = dict.fromkeys(range(len(values)), lacking(missing, self.names)) | failures
        else:
            values[:] = self.values[:, [self.names.index(name) for name in names]]
        return replace(self, names=tuple(names), values=values, failures=failures)


def lacking(missing: Sequence[str], given: Sequence[str]) -> Failure:
    message = f"the model gave no output {', '.join(missing)}; it gave {', '.join(given) or 'none'}"
    if list(given) == [SCALAR_OUTPUT]:
        message += f', the name of a bare result. Return {{"{missing[0]}": ...}}'
    return Failure("missing_output", message)


def timed_out(seconds: float) -> Failure:
    return Failure("timeout", f"still running after {seconds:g} s")


class AttemptFailed(Exception):
    """One attempt gave no outputs, through the fault of the model at that point."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure


class Killed(AttemptFailed):
    """A signal from outside ended the attempt: an eviction, or the kernel short of memory."""


class Cancelled(Exception):
    """The attempt was ended on purpose. It says nothing about the point."""
