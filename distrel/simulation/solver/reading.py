"""The text around an output's number, in which a run may differ from the others."""

import math
import re

from distrel.simulation.printed import parse_number
from distrel.simulation.settings import Output
from distrel.simulation.solver.inventory import NUMBERED
from distrel.simulation.traits import Reading

_LABELLED = re.compile(r"(?:([^\W\d]+)[^\w\n.+-]*|(?<![\w.]))([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)")
_VERDICT = re.compile(r"(?i)ok|pass(ed)?|fail(s|ed)?|(un)?safe|yes|no|true|false")
_CONTEXT = 300
"""Characters before a match in which the time of its step is sought."""
_SETTLED = 1e-3
"""Two last matches that agree so closely are those of an iteration that has converged."""


def reading(text: str, file: str, output: Output, finished: bool) -> Reading:
    """`finished` says that the job's own proof of success was found."""
    matches = list(re.finditer(output.regex, text, re.MULTILINE))
    match = matches[0 if output.match == "first" else -1]
    start, end = _line(match)
    before = _words(re.split(r"\d", text[start : match.start()])[-1])[-2:]
    after = _words(re.split(r"\d", text[match.end() : end])[0])[:2]
    found = Reading(words=" ".join([*before, "...", *after]))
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
    text, end = match.string, match.end(match.re.groups)
    stop = text.find("\n", end)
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
