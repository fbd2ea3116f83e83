"""The controller's view of whatever runs the simulations, and the way without Dask."""

import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from distrel.arrays import Floats
from distrel.simulation.model import Model
from distrel.simulation.outcome import Outcome
from distrel.simulation.runner import Runner


class Simulator(ABC):
    """Runs tasks in the order given, as slots come free. Each ends in exactly one outcome.

    Retries, timeouts and lost workers are dealt with here.
    """

    slots: int
    """How many simulations were asked to run at once: the default batch size."""
    client: Any = None
    """A `distributed.Client`, or None when everything runs in this process."""
    batch = 0
    """The slots that an adaptive cluster keeps between rounds, which spares a wait for each."""
    slots_present: int
    """How many could run right now. Zero while every worker job waits in a queue."""
    hosts: set[str]
    """The machines that take tasks now, as each outcome's `worker` begins."""

    @property
    def trouble(self) -> str | None:
        """Why workers are missing, if more is known than that the queue is long."""
        return None

    def expect(self, seconds: float) -> None:  # noqa: B027
        """A simulation has taken this long, under an earlier controller."""

    def leave_out(self, host: str) -> None:  # noqa: B027
        """Use this machine only if there is no other."""

    def doubt(self, host: str | None) -> bool:
        """Seek a machine other than this one, and say if one may come. None ends the search."""
        return False

    @abstractmethod
    def start(self, ticket: int, x: Floats, avoid: frozenset[str] = frozenset()) -> None:
        """Queue the points `x`, (points, variables) in physical units, as one task. Never blocks.

        A vectorized model gets them in one call; any other, one after the other. The task goes to
        a machine in `avoid` only if there is no other. A negative ticket leaves no receipt.
        """

    @abstractmethod
    def wait(self, timeout: float) -> list[Outcome]:
        """The outcomes not yet handed over, after waiting up to `timeout` seconds for the first.

        Raises `DistrelError` for trouble that is no point's fault, such as a model that cannot
        be imported or worker jobs that keep dying, but only once finished work is handed over.
        """

    def check(self) -> None:  # noqa: B027
        """Raise as `wait` would. For a controller that is waiting for the workers to score."""

    @abstractmethod
    def cancel(self) -> list[Outcome]:
        """Drop what is queued and kill what is running. Returns what had finished meanwhile.

        A controller that is handing over leaves what is running to its successor.
        """

    @abstractmethod
    def close(self) -> None:
        """Cancel, and end the model's processes."""


class InProcessSimulator(Simulator):
    """A Python model runs inside `wait`, where a debugger can follow it.

    A solver, or a function with a timeout, needs a process that can be killed, and one with GPUs
    or ranks its own environment. A thread looks after that one, so that `wait` returns on time.
    """

    def __init__(self, model: Model, workspace: Path) -> None:
        self.slots = self.slots_present = 1
        self.hosts = {socket.gethostname()}
        settings = model.settings
        apart = settings.command or settings.interpreter or settings.timeout or settings.gpus
        isolated = bool(apart or settings.ranks > 1)
        self._runner = Runner(model.portable() if isolated else model, workspace, isolated)
        self._thread = ThreadPoolExecutor(1, "distrel-simulation") if isolated else None
        self._queue: deque[tuple[int, Floats]] = deque()
        self._current: Future[Outcome] | None = None
        self._cancelled = threading.Event()

    def start(self, ticket: int, x: Floats, avoid: frozenset[str] = frozenset()) -> None:
        self._queue.append((ticket, x))

    def wait(self, timeout: float) -> list[Outcome]:
        if self._current is None:
            if not self._queue:
                time.sleep(timeout)
                return []
            task = (*self._queue.popleft(), socket.gethostname(), self._cancelled)
            if self._thread is None:
                return [self._runner.run(*task)]
            self._current = self._thread.submit(self._runner.run, *task)
        if not wait([self._current], timeout).done:
            return []
        finished, self._current = self._current, None
        return [finished.result()]

    def cancel(self) -> list[Outcome]:
        self._queue.clear()
        self._cancelled.set()
        self._cancelled = threading.Event()
        last, self._current = self._current, None
        return [last.result()] if last and not last.exception() else []

    def close(self) -> None:
        self.cancel()
        if self._thread:
            self._thread.shutdown()
        self._runner.close()
