"""Runs tasks on this machine: retries, and finding the bad points of a block."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.simulation.function import Recipe
from distrel.simulation.interpreters import ChildInterpreter, Interpreter, OwnInterpreter
from distrel.simulation.model import Model
from distrel.simulation.outcome import AttemptFailed, Cancelled, Failure, Killed, Outcome, lacking
from distrel.simulation.solver import Solver
from distrel.simulation.sources import Stage
from distrel.simulation.values import Outputs, not_finite

_HOPELESS = 128
"""A vectorized block fails as a whole once this many of its points have, and none has worked."""
_EVICTION_SECONDS = 1.0


class Runner:
    """Safe to use from several threads, each of which gets its own child process."""

    def __init__(self, model: Model, workspace: Path | None, isolated: bool = True) -> None:
        """Unless `isolated`, the user's Python code runs on the calling thread."""
        self._model = model
        self._isolated = isolated
        self._stage = Stage(model.folder, model.sources)
        self._solver = Solver(model, self._stage, workspace) if model.settings.command else None
        self._idle: list[Interpreter] = []

    def run(self, ticket: int, x: Floats, worker: str, cancelled: threading.Event) -> Outcome:
        """Raises `Cancelled`, or `DistrelError` for trouble that is no point's fault."""
        started = time.time()
        with self._interpreter() as interpreter:

            def attempt(rows: Integers) -> Outputs:
                if cancelled.is_set():
                    raise Cancelled
                if self._solver:
                    label = f"{ticket:06d}" + (f".{rows[0]}" if len(x) > 1 else "")
                    return self._solver.run(x[rows[0]], label, interpreter, cancelled)
                return interpreter.call(x[rows], cancelled) if interpreter else {}

            block = _Block(len(x), self._model, attempt, cancelled)
            block.run()
        values = block.values()
        names = tuple(block.outputs)
        return Outcome(
            ticket, names, values, block.failures, block.attempts, worker, started, time.time()
        )

    def close(self) -> None:
        """Call it when no task is running."""
        while self._idle:
            self._idle.pop().close()
        self._stage.close()

    @contextmanager
    def _interpreter(self) -> Iterator[Interpreter | None]:
        try:
            interpreter: Interpreter | None = self._idle.pop()
        except IndexError:
            interpreter = self._new_interpreter()
        try:
            yield interpreter
        finally:
            if interpreter:
                self._idle.append(interpreter)

    def _new_interpreter(self) -> Interpreter | None:
        model, settings = self._model, self._model.settings
        code = settings.reader or settings.python or model.function
        if code is None:
            return None
        recipe = Recipe(
            code=code,
            folder=model.folder,
            search_path=model.search_path,
            variables=None if settings.reader else model.variables,
            constants=model.constants,
            required=tuple(name for name in model.required if name not in settings.outputs),
            vectorized=settings.vectorized,
        )
        if self._isolated:
            return ChildInterpreter(recipe, self._stage, settings.cores, settings.timeout)
        return OwnInterpreter(recipe, model.sources)


class _Block:
    """Gives every point of a task its outputs or a failure."""

    def __init__(
        self,
        size: int,
        model: Model,
        attempt: Callable[[Integers], Outputs],
        cancelled: threading.Event,
    ) -> None:
        self.outputs: Outputs = {}
        self.failures: dict[int, Failure] = {}
        self.attempts = 0
        self._size = size
        self._model = model
        self._attempt = attempt
        self._cancelled = cancelled

    def run(self) -> None:
        rows: Integers = np.arange(self._size)
        for _ in range(1 + self._model.settings.retries):
            self.attempts += 1
            self.failures = {}
            for group in [rows] if self._model.vectorized else rows[:, None]:
                self._bisect(group)
            if not self.failures:
                break
            rows = np.array(sorted(self.failures))

    def values(self) -> Floats:
        values = np.empty((self._size, len(self.outputs)))
        for column, output in enumerate(self.outputs.values()):
            values[:, column] = output
        values[list(self.failures)] = np.nan
        return values

    def _bisect(self, rows: Integers) -> None:
        """An error says nothing about which point caused it, so the halves are tried apart."""
        if self._model.vectorized and not self.outputs and len(self.failures) >= _HOPELESS:
            self.failures |= dict.fromkeys(rows.tolist(), next(iter(self.failures.values())))
            return
        try:
            self._store(rows, self._attempt_despite_eviction(rows))
        except AttemptFailed as failed:
            if len(rows) == 1:
                self.failures[int(rows[0])] = failed.failure
                return
        else:
            return
        for half in np.array_split(rows, 2):
            self._bisect(half)

    def _attempt_despite_eviction(self, rows: Integers) -> Outputs:
        try:
            return self._attempt(rows)
        except Killed:
            # If the worker is being evicted, it dies during this pause and the point goes
            # elsewhere. If the point itself draws the signal, it will do so again.
            if self._cancelled.wait(_EVICTION_SECONDS):
                raise Cancelled from None
            return self._attempt(rows)

    def _store(self, rows: Integers, outputs: Outputs) -> None:
        required = self._model.required
        if missing := [name for name in required or self.outputs if name not in outputs]:
            raise AttemptFailed(lacking(missing, list(outputs)))
        failures = not_finite(outputs, required)
        self.failures |= {int(rows[row]): failure for row, failure in failures.items()}
        if not self.outputs:
            self.outputs = {name: np.full(self._size, np.nan) for name in outputs}
        for name, column in self.outputs.items():
            column[rows] = outputs.get(name, np.nan)
