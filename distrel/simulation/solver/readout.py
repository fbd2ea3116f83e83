"""The outputs that a solver has left in its run folder, and the text around each."""

import gzip
import math
import os
import re
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from distrel.arrays import Floats
from distrel.errors import did_you_mean
from distrel.files.text import decode
from distrel.files.units import units_named
from distrel.simulation.model import Model
from distrel.simulation.outcome import AttemptFailed, Failure, Reading, Traits, checksum
from distrel.simulation.printed import parse_number, parse_numbers, require_whole
from distrel.simulation.settings import Output
from distrel.simulation.solver.inventory import NUMBERED, Inventory, order
from distrel.simulation.solver.logs import end
from distrel.simulation.values import Outputs, not_finite, of_one_point, usable

Reader = Callable[[], tuple[Outputs, Traits]]

_WORD = re.compile(r"(?<![\\\w])[^\W\d]\w{2,}|(?<=\\[sb])[^\W\d]\w{2,}")
_SEARCHED = 1_000_000
"""So many characters at the end of a file are searched for what a pattern may have meant."""
_LABELLED = re.compile(r"(?:([^\W\d]+)[^\w\n.+-]*|(?<![\w.]))([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)")
_ROW = re.compile(r"\s*(?:[-+]?[\d.][\d.eE+-]*[,;\s]+)+[-+]?[\d.][\d.eE+-]*")
_LAST_IN_ROW = Output(regex=r"[,; \t]([-+]?[\d.][\d.eE+-]*)[ \t\r]*$")
_VERDICT = re.compile(r"(?i)ok|pass(ed)?|fail(s|ed)?|(un)?safe|yes|no|true|false")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CONTEXT = 300
"""Characters before a match in which the time of its step is sought."""
_SETTLED = 1e-3
"""Two last matches that agree so closely are those of an iteration that has converged."""


def read_outputs(model: Model, run: Inventory, reader: Reader | None) -> tuple[Outputs, Traits]:
    files: set[str] = set()

    @cache
    def result(name: str) -> tuple[str, str]:
        # A template that the solver leaves as it is still holds this point's own values.
        plain = os.path.normpath(name)
        own = plain in map(os.path.normpath, model.files.templates) and (run.folder / name).exists()
        files.add(file := plain if own else find_result(run, name))
        return file, read_result(run, file)

    success, wanted = model.settings.success, model.settings.outputs
    if success and success.contains not in result(success.file)[1]:
        message = f"{success.file} does not contain {success.contains!r}"
        raise AttemptFailed(Failure("missing_output", message))
    patterns = [output.regex for output in wanted.values()]
    found, readings, finished = {}, {}, bool(success and success.contains)
    for name, output in wanted.items():
        file, text = result(output.file)
        found[name] = of_one_point(find_numbers(text, name, output, patterns))
        if output.match != "all" and name in (model.required or wanted):
            readings[name] = _reading(text, file, output, finished)
    traits = Traits(readings=readings)
    matched = {*files}
    outputs = (_ask(reader, run, files, traits) if reader else {}) | found
    model.require(outputs)
    outputs = usable(outputs, model.required)
    if failures := not_finite(outputs, model.required):
        raise AttemptFailed(failures[0])
    present = sorted(file for file in files if (run.folder / file).is_file())
    traits["old"] = [file for file in present if run.is_old(file)]
    traits["fresh"] = {
        file: checksum(run.folder / file, (run.folder / file).stat().st_size)
        for file in present
        if file not in traits["old"]
    }
    traits["copies"] = [file for file, crc in traits["fresh"].items() if run.held(crc)]
    for file in traits["fresh"].keys() - matched:  # A history's last line shows how far it came.
        text = end(run.folder / file, _SEARCHED)
        if _ROW.fullmatch(text.rstrip().rpartition("\n")[2]) and len(text) < _SEARCHED:
            readings[file] = _reading(text, file, _LAST_IN_ROW, finished)
    traits["appended"] = [file for file in run.with_old_results() if file not in files]
    return outputs, traits


def _ask(reader: Reader, run: Inventory, files: set[str], traits: Traits) -> Outputs:
    """The reader's outputs. It reads again without any old results, to see if they count.

    The files that it opens are added to `files`, and those that do count to `traits`.
    """
    appended, steps = run.with_old_results(), run.old_steps()
    outputs, seen = reader()
    inside = f"{run.folder}/"
    files |= {path.removeprefix(inside) for path in (*seen.get("old", ()), *seen.get("fresh", ()))}

    def differs() -> bool:
        other = reader()[0]
        return any(not np.array_equal(v, other.get(n, ()), True) for n, v in outputs.items())

    if appended:
        with run.without_old_results(appended):
            try:
                if differs():
                    traits["leftovers"] = [f for f in appended if f in files] or appended
            except AttemptFailed:
                traits["leftovers"] = appended
    if opened := sorted(files.intersection(steps)):
        with run.hiding(steps), suppress(AttemptFailed):  # What it cannot do without is an input.
            if differs():
                traits["leftovers"] = [*traits.get("leftovers", ()), *opened]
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
        for word in (w for w in present - set(_WORD.findall(patterns)) if _is_slip(asked, w)):
            if found := re.search(regex.replace(asked, word), text, re.MULTILINE):
                start = text.rfind("\n", 0, found.start()) + 1
                return text[start : start + 200].partition("\n")[0].strip()
    return None


def _reading(text: str, file: str, output: Output, finished: bool) -> Reading:
    """`finished` says that the job's own proof of success was found."""
    matches = list(re.finditer(output.regex, text, re.MULTILINE))
    match = matches[0 if output.match == "first" else -1]
    start, stop = _line(match)
    before = _words(re.split(r"\d", text[start : match.start()])[-1])[-2:]
    after = _words(re.split(r"\d", text[match.end() : stop])[0])[:2]
    found = Reading(words=" ".join([*before, "...", *after]))
    if units := units_named(text[max(start - _CONTEXT, 0) : start].rstrip().rpartition("\n")[2]):
        found["units"] = " ".join(units)
    if not (finished or _has_settled(matches, output)):
        clocks = _numbers_with(matches, len(matches) - 1)
        if len(matches) > 1:
            earlier = _numbers_with(matches, len(matches) - 2)
            clocks = {key: x for key, x in clocks.items() if x > earlier.get(key, math.inf)}
        if numbers := NUMBERED.findall(file):
            clocks["file"] = float(numbers[-1])
        found["progress"] = clocks | {"matches": len(matches)}
    return found


def _line(match: re.Match[str]) -> tuple[int, int]:
    text = match.string
    stop = text.find("\n", match.end(match.re.groups))
    return text.rfind("\n", 0, match.start()) + 1, len(text) if stop < 0 else stop


def _words(text: str) -> list[str]:
    return [w for w in re.findall(r"[^\W\d_]+|%", text[:200]) if not _VERDICT.fullmatch(w)]


def _numbers_with(matches: list[re.Match[str]], index: int) -> dict[str, float]:
    """Those since the match before, each by the word in front of it, or else by its place."""
    match = matches[index]
    text, (first, last) = match.string, match.span(match.re.groups)
    start = max(_line(matches[index - 1])[1] if index else 0, first - _CONTEXT)
    found = _LABELLED.findall(f"{text[start:first]}\n{text[last : _line(match)[1]][:_CONTEXT]}")
    return {
        word or f"number {place}": float(number)
        for place, (word, number) in reversed([*enumerate(reversed(found[-8:]), start=1)])
        if math.isfinite(float(number))
    }


def _has_settled(matches: list[re.Match[str]], output: Output) -> bool:
    try:
        before, last = (parse_number(m[m.re.groups] or "", output.numbers) for m in matches[-2:])
    except ValueError:  # Also for a single match.
        return False
    return abs(last - before) < _SETTLED * abs(last)


def find_result(run: Inventory, name: str) -> str:
    """A file that the run has written. With wildcards, the last in the order of their numbers."""
    folder, spellings = run.folder, [os.path.normpath(name) + ending for ending in ("", ".gz")]
    found = [file for file in spellings if (folder / file).is_file()]
    if not found and re.search(r"[*?[]", name):
        paths = (path for pattern in spellings for path in folder.glob(pattern) if path.is_file())
        found = sorted((str(path.relative_to(folder)) for path in paths), key=order, reverse=True)
        found = [file for file in found if file not in ("stdout", "stderr")]
    for file in found:
        if not run.is_copy(file):
            return file
    if found:
        message = f"the solver wrote no {name}; {found[0]} was there before it started"
        raise AttemptFailed(Failure("missing_output", message))
    files = (str(f.relative_to(folder)) for f in (folder / name).parent.glob("*") if f.is_file())
    near = [f for f in files if f in run.written and _is_slip(Path(name).name, Path(f).name)]
    hint = did_you_mean(name, near)
    message = f"the solver wrote no {name}" + (hint and f".{hint}")
    raise AttemptFailed(Failure("missing_output", message, misspelt=bool(hint)))


def read_result(run: Inventory, name: str) -> str:
    """Of a file that the run has added to, only that part."""
    data = (run.folder / name).read_bytes()[run.appended.get(name, 0) :]
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise AttemptFailed(Failure("bad_output", f"{name} is cut short")) from None
    try:
        text = decode(data)
    except UnicodeError:
        text = data.decode(errors="replace")
    return _COLOUR.sub("", text)


def _is_slip(asked: str, found: str) -> bool:
    """Whether they differ by case, or by one letter. Other digits make another thing."""
    if asked == found or re.findall(r"\d+", asked) != re.findall(r"\d+", found):
        return False
    asked, found = asked.casefold(), found.casefold()

    def shortened(word: str) -> set[str]:
        return {word, *(word[:i] + word[i + 1 :] for i in range(len(word)))}

    return asked == found or (len(asked) >= 4 and bool(shortened(asked) & shortened(found)))
