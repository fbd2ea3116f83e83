"""Simulations without Dask, one at a time."""

import socket
import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from distrel.arrays import Floats
from distrel.execution.simulator import Simulator
from distrel.simulation.model import Model
from distrel.simulation.outcome import Outcome
from distrel.simulation.runner import Runner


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
