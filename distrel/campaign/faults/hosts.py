"""What each machine's recent simulations say of its health."""

from collections import defaultdict, deque
from dataclasses import dataclass, field

from distrel.simulation.outcome import Outcome

_SICK = 5
"""Failures in a row that were not the points' fault. A solver that fails at random once in ten
runs does that to a sound machine once in 100,000."""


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
