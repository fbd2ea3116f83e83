"""The outputs that a solver has left in its run folder."""

import re
import threading
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np

from distrel.arrays import Floats
from distrel.simulation.model import Model
from distrel.simulation.outcome import AttemptFailed, Failure
from distrel.simulation.printed import parse_number, parse_numbers, require_whole
from distrel.simulation.python.interpreters import Interpreter
from distrel.simulation.settings import Output
from distrel.simulation.solver.result_files import find_result, is_slip, read_result
from distrel.simulation.values import Outputs, not_finite, of_one_point, usable

_WORD = re.compile(r"(?<![\\\w])[^\W\d]\w{2,}|(?<=\\[sb])[^\W\d]\w{2,}")
_SEARCHED = 1_000_000
"""So many characters at the end of a file are searched for what a pattern may have meant."""


def read_outputs(
    model: Model, folder: Path, reader: Interpreter | None, cancelled: threading.Event
) -> Outputs:
    @cache
    def text(name: str) -> str:
        return read_result(find_result(folder, name, model.files.inputs))

    success, wanted = model.settings.success, model.settings.outputs
    if success and success.contains not in text(success.file):
        message = f"{success.file} does not contain {success.contains!r}"
        raise AttemptFailed(Failure("missing_output", message))
    patterns = [output.regex for output in wanted.values()]
    found = {
        name: of_one_point(find_numbers(text(output.file), name, output, patterns))
        for name, output in wanted.items()
    }
    outputs = (reader.call(folder, cancelled) if reader else {}) | found
    model.require(outputs)
    outputs = usable(outputs, model.required)
    if failures := not_finite(outputs, model.required):
        raise AttemptFailed(failures[0])
    return outputs


def find_numbers(text: str, name: str, output: Output, patterns: Iterable[str] = ()) -> Floats:
    """`patterns` are those of all outputs."""
    matches = list(re.finditer(output.regex, text, re.MULTILINE))
    if not matches:
        message = f"output {name}: nothing in {output.file} matches '{output.regex}'"
        if line := _line_meant(text[-_SEARCHED:], output.regex, " ".join(patterns)):
            message += f". Did you mean the line {line!r:.200}?"
        raise AttemptFailed(Failure("missing_output", message, misspelt=bool(line)))
    numbers = []
    try:
        for found in {"first": matches[:1], "last": matches[-1:], "all": matches}[output.match]:
            require_whole(found, output.numbers)
            printed = found[found.re.groups] or ""
            if output.match == "all":
                numbers += parse_numbers(printed, output.numbers)
            else:
                numbers.append(parse_number(printed, output.numbers))
    except ValueError as error:
        raise AttemptFailed(Failure("bad_output", f"output {name}: {error}")) from None
    return np.array(numbers)


def _line_meant(text: str, regex: str, patterns: str) -> str | None:
    """One that the pattern would match if one of its words were spelt as it is there."""
    present = set(_WORD.findall(text))
    for asked in set(_WORD.findall(regex)) - present:
        for word in present - set(_WORD.findall(patterns)):
            if is_slip(asked, word) and (
                found := re.search(regex.replace(asked, word), text, re.M)
            ):
                start = text.rfind("\n", 0, found.start()) + 1
                return text[start : start + 200].partition("\n")[0].strip()
    return None
