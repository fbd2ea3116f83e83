"""What is known of whose fault a failure is: by its kind, and by its machine's recent runs."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from distrel.simulation.outcome import Failure, Outcome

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
_SICK = 5
"""Failures in a row that were not the points' fault. A solver that fails at random once in ten
runs does that to a sound machine once in 100,000."""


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


@dataclass
class _Host:
    good_from: float | None = None
    """When its last run began, if that worked."""
    last_good: float = 0.0
    streak: int = 0
    """Failures since the last run that worked."""
    faults: list[float] = field(default_factory=list)
    """When those of them began whose points have worked elsewhere."""


class Hosts:
    def __init__(self) -> None:
        self._hosts: defaultdict[str, _Host] = defaultdict(_Host)
        self._successes: deque[tuple[str, float]] = deque(maxlen=200)

    def worked(self, outcome: Outcome) -> None:
        name = outcome.host
        last_good = max(outcome.started, self._hosts[name].last_good)
        self._hosts[name] = _Host(outcome.started, last_good)
        self._successes.append((name, outcome.started))

    def failed(self, outcome: Outcome) -> None:
        host = self._hosts[outcome.host]
        host.good_from, host.streak = None, host.streak + 1

    def at_fault(self, name: str, started: float) -> None:
        """A run that failed there was of a point that works."""
        if started > (host := self._hosts[name]).last_good:
            host.faults.append(started)

    def streak(self, name: str) -> int:
        return self._hosts[name].streak

    def has_worked_since(self, outcome: Outcome) -> bool:
        """Only on the same machine, since clocks differ."""
        good_from = self._hosts[outcome.host].good_from
        return good_from is not None and good_from >= outcome.ended

    def sick(self) -> set[str]:
        """Those that kept failing while others worked. In an outage, all fail together."""
        return {
            name
            for name, host in self._hosts.items()
            if len(host.faults) >= _SICK
            and any(
                other != name and min(host.faults) < started < max(host.faults)
                for other, started in self._successes
            )
        }
