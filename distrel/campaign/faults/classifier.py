"""Kinds of failure, and what is known of whose fault each is."""

import re
from collections import Counter
from collections.abc import Iterable

from distrel.simulation.outcome import Failure

_OUTAGE_WORDS = re.compile(
    r"\blicen[cs]es?\b|flexlm|flexnet|connection (refused|reset|timed out)|unreachable"
    r"|unavailable|stale (nfs )?file|input/output error|try again|server.* (down|not respond)",
    re.IGNORECASE,
)
_NUMERICAL_WORDS = re.compile(
    r"diverg|converg|singular|math (domain|range)"
    r"|(Arithmetic|ZeroDivision|Overflow|FloatingPoint|LinAlg)Error",
    re.IGNORECASE,
)
_ENDLESS = 3
"""Past so many proven kinds with one first line, the rest of the text is taken for noise."""


def kind_of(cause: Failure | str) -> str:
    """A failure's first and last words, less the numbers and paths that differ between points."""
    first, *rest = str(cause).splitlines() or [""]
    lines = [line for line in rest if line.strip() and not line.startswith("Its files are in ")]
    streams = "\n".join(lines).split("End of stderr:")
    last = [line for stream in streams for line in _own_lines(stream)[-2:]]
    varying = r"(?<!code )(?<!\d)[-+]?\d[\w.+-]*|(?<!\w)/\S+"
    return "\n".join(" ".join(re.sub(varying, "#", line).split()) for line in (first, *last))


def last_words(failure: Failure) -> str:
    """One line for `status`."""
    lines = [line for line in _own_lines(failure.detail) if not line.startswith("End of std")]
    last = lines[-1].strip()[:200] if lines else ""
    return failure.message if last in failure.message else f"{failure.message}: {last}"


def _own_lines(output: str) -> list[str]:
    """Less what an MPI launcher adds at the end, which is the same whatever went wrong."""
    lines, boxed = [], False
    for line in reversed(output.strip().splitlines()):
        if re.fullmatch(r"-{60,}|={60,}", line):
            boxed = not boxed
        elif line.strip() and not boxed and not re.match(r"\[\S+:\d+\] |srun: |slurmstepd: ", line):
            lines.append(line)
    return lines[::-1] or output.strip().splitlines()


class FailureClassifier:
    """A kind is the points' own, or excused as an outage, or not yet understood.

    Its words, like `transient`, are only a first guess, and give way to proof.
    """

    def __init__(self, recorded: Iterable[str]) -> None:
        """`recorded` are the causes of the failures that the campaign holds."""
        self._own = set(map(kind_of, recorded))
        self._excused: set[str] = set()

    def is_own(self, failure: Failure) -> bool:
        if (kind := kind_of(failure)) in self._own:
            return True
        alike = Counter(each.partition("\n")[0] for each in self._own)[kind.partition("\n")[0]]
        likely = alike >= _ENDLESS or _NUMERICAL_WORDS.search(kind)
        return bool(likely) and not self.is_excused(failure)

    def is_excused(self, failure: Failure) -> bool:
        kind = kind_of(failure)
        likely = failure.transient or kind in self._excused or _OUTAGE_WORDS.search(kind)
        return bool(likely) and kind not in self._own

    def blame(self, failure: Failure) -> None:
        self._own.add(kind_of(failure))

    def excuse(self, failure: Failure) -> None:
        self._excused.add(kind := kind_of(failure))
        self._own.discard(kind)
