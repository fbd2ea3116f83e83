"""What the controller says while it works."""

import logging
from dataclasses import dataclass

from distrel.files.text import printable
from distrel.results.result import roughly
from distrel.sampling.estimate import Estimate

logger = logging.getLogger("distrel")


@dataclass(frozen=True)
class Snapshot:
    rounds: int
    calls: int
    failed_calls: int
    running: int
    waiting: bool
    """No worker is there yet."""
    estimate: Estimate
    budget: int = 0
    tolerance: float = 0.0

    def __str__(self) -> str:
        parts = [f"round {self.rounds}", f"{self.calls:,} calls"]
        if self.failed_calls:
            parts.append(f"{self.failed_calls:,} failed")
        parts.append("waiting for workers" if self.waiting else f"{self.running} running")
        if self.estimate.pf:
            parts.append(f"Pf {self.estimate.pf:.2e}")
        if self.estimate.interval:
            parts.append("interval {:.2e} to {:.2e}".format(*self.estimate.interval))
        if needed := self.estimate.calls_needed:
            parts.append(f"{roughly(needed)} calls needed")
            if 0 < self.budget < needed:
                width = self.tolerance * (needed / self.budget) ** 0.5
                parts.append(f"the budget gives about ±{width:.0%}")
        return ", ".join(parts)


class Progress:
    """Reports to the "distrel" logger. The command line shows more."""

    def __init__(self) -> None:
        self._rounds, self._waiting = 0, False

    def update(self, snapshot: Snapshot) -> None:
        """Called several times a second while simulations run."""
        if (self._rounds, self._waiting) != (snapshot.rounds, snapshot.waiting):
            self._rounds, self._waiting = snapshot.rounds, snapshot.waiting
            logger.info("%s", snapshot)

    def scoring(self, done: int, total: int) -> None:
        """Called several times a second during a pass over a population."""

    def warn(self, text: str) -> None:
        logger.warning("%s", printable(text))
