"""What the controller says while it works: to a logger, or in a notebook."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from html import escape

from distrel.errors import DistrelError
from distrel.files.text import printable
from distrel.results.result import roughly
from distrel.results.trace import read_trace
from distrel.results.view import read_result
from distrel.sampling.estimate import Estimate
from distrel.storage.campaign import Writer

logger = logging.getLogger("distrel")
REDRAW_SECONDS = 0.5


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


@contextmanager
def python_progress(writer: Writer) -> Iterator[Progress]:
    """Outside a notebook it only logs. IPython is never imported: a kernel has done that."""
    ipython = sys.modules.get("IPython")
    if not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        yield Progress()
        return
    progress = NotebookProgress(writer)
    try:
        yield progress
    finally:
        with suppress(DistrelError):  # The error that ended the campaign matters more.
            result = read_result(writer, writer.control.activity())
            progress.show(f"{result.calls:,} calls. {result.summary}")


class NotebookProgress(Progress):
    """One display, which is redrawn as the campaign goes on."""

    def __init__(self, writer: Writer) -> None:
        super().__init__()
        self._writer, self._shown, self._due = writer, "", 0.0
        self._display = sys.modules["IPython.display"].DisplayHandle()
        self._display.display({"text/plain": "starting"}, raw=True)

    def update(self, snapshot: Snapshot) -> None:
        is_due = snapshot.rounds != self._rounds or time.monotonic() > self._due
        super().update(snapshot)
        if is_due and str(snapshot) != self._shown:
            found = snapshot.estimate
            trace = read_trace(self._writer, snapshot.calls, found.pf, found.interval)
            self.show(str(snapshot), trace.html() if trace else "")

    def show(self, text: str, chart: str = "") -> None:
        html = f"<p>{escape(text)}</p>{chart}"
        self._display.update({"text/plain": text, "text/html": html}, raw=True)
        self._shown, self._due = text, time.monotonic() + REDRAW_SECONDS
