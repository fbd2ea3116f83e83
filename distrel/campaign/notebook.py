"""Progress in a notebook: one display, which is redrawn as the campaign goes on."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from html import escape

from distrel.campaign.progress import Progress, Snapshot
from distrel.errors import DistrelError
from distrel.results.trace import read_trace
from distrel.results.view import read_result
from distrel.storage.campaign import Writer

REDRAW_SECONDS = 0.5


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
