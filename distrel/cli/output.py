"""Results on stdout, everything else on stderr, and the exit codes."""

import io
import json
import sys
from contextlib import AbstractContextManager, nullcontext
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from distrel.errors import InputError
from distrel.files.text import printable

if TYPE_CHECKING:
    from distrel.arrays import Json
    from distrel.results.result import Result


class ExitCode(IntEnum):
    CONVERGED = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130


def say(text: str) -> None:
    """A message for the user, in which nothing can steer the terminal."""
    print(printable(text), file=sys.stderr, flush=True)


def show(text: str) -> None:
    """As `say`, for a result."""
    print(printable(text), flush=True)


def table_stream(output: Path | None) -> AbstractContextManager[TextIO]:
    """Where a CSV table goes: to a file, or else to stdout."""
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        return nullcontext(sys.stdout)
    try:
        return output.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"--output {output}: {error.strerror}. Give another file.") from None


def print_json(document: "Json") -> None:
    print(json.dumps(document, allow_nan=False), flush=True)


def print_result(result: "Result", as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print(result, flush=True)
