"""Progress on stderr: a live line and a bar on a terminal, plain lines anywhere else."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from distrel.campaign.progress import Progress, Snapshot
from distrel.cli.output import say
from distrel.files.text import printable

LONG_PASS_SECONDS = 1.0
"""A shorter pass over a population is not worth a bar."""
LINE_SECONDS = 10.0
"""Between plain lines that show no new round."""


@contextmanager
def show_progress() -> Iterator[Progress]:
    console = Console(stderr=True)
    if not sys.stderr.isatty() or console.is_dumb_terminal:
        yield PlainProgress()
        return
    with Live(console=console, transient=True, redirect_stdout=False) as live:
        yield LiveProgress(live)


class PlainProgress(Progress):
    def __init__(self) -> None:
        self._shown: Snapshot | None = None
        self._last_line = -math.inf

    def update(self, snapshot: Snapshot) -> None:
        shown = self._shown
        news = shown is None or (shown.rounds, shown.waiting) != (snapshot.rounds, snapshot.waiting)
        if news or (self._due() and str(snapshot) != str(shown)):
            self._shown = snapshot
            self._line(str(snapshot))

    def scoring(self, done: int, total: int) -> None:
        if self._due():
            self._line(_describe_pass(done, total))

    def warn(self, text: str) -> None:
        say(text)

    def _due(self) -> bool:
        return time.monotonic() > self._last_line + LINE_SECONDS

    def _line(self, text: str) -> None:
        say(text)
        self._last_line = time.monotonic()


class LiveProgress(Progress):
    def __init__(self, live: Live) -> None:
        self._live = live
        self._spinner = Spinner("dots", "starting")
        self._pass_began: float | None = None
        live.update(self._spinner)

    def update(self, snapshot: Snapshot) -> None:
        self._spinner.update(text=Text(str(snapshot)))
        self._pass_began = None
        self._live.update(self._spinner)

    def scoring(self, done: int, total: int) -> None:
        self._pass_began = self._pass_began or time.monotonic()
        shown: RenderableType = self._spinner
        if done < total and time.monotonic() > self._pass_began + LONG_PASS_SECONDS:
            bar = Table.grid(padding=(0, 1))
            bar.add_row(ProgressBar(total, done, width=30), _describe_pass(done, total))
            shown = Group(self._spinner, bar)
        self._live.update(shown)

    def warn(self, text: str) -> None:
        self._live.console.print(Text(printable(text)), soft_wrap=True)


def _describe_pass(done: int, total: int) -> str:
    return f"scoring {total:,} samples: {done / max(total, 1):.0%}"
