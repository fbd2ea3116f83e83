"""Runs tasks on this machine, with retries, and finds the bad points of a vectorized call."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.simulation.model import Model
from distrel.simulation.outcome import AttemptFailed, Cancelled, Failure, Killed, Outcome, lacking
from distrel.simulation.processes.guarded import thread_limits
from distrel.simulation.processes.share import Share
from distrel.simulation.python.function import Recipe
from distrel.simulation.python.interpreters import ChildInterpreter, Interpreter, OwnInterpreter
from distrel.simulation.solver.attempt import Solver
from distrel.simulation.solver.logs import complaints
from distrel.simulation.sources import Stage
from distrel.simulation.traits import Traits
from distrel.simulation.values import Outputs, not_finite, usable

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
        in_folders = model.settings.command or (model.settings.fresh_folder and not model.is_empty)
        self._solver = Solver(model, self._stage, workspace) if in_folders else None
        self._share = Share(model.settings)
        self._idle: list[Interpreter] = []

    def run(
        self, ticket: int, x: Floats, worker: str, cancelled: threading.Event, callers: int = 1
    ) -> Outcome:
        """Raises `Cancelled`, or `DistrelError` for trouble that is no point's fault.

        `callers` is the most tasks that the campaign runs at a time.
        """
        with self._share.take(cancelled) as variables, self._interpreter() as interpreter:
            started = time.time()
            if isinstance(interpreter, ChildInterpreter):
                # A reader needs no GPU, and so need not start again for each other one.
                settings = self._model.settings
                own = thread_limits(settings.cores) if settings.command else variables
                interpreter.prepare(own, self._model.time_limit(callers))
            traits: dict[int, Traits] = {}

            def attempt(rows: Integers) -> Outputs:
                if cancelled.is_set():
                    raise Cancelled
                with self._excusing():
                    if self._solver:
                        label = f"{ticket:06d}" if ticket >= 0 else "control"
                        label += f".{rows[0]}" if len(x) > 1 else ""
                        ran = self._solver.run(x[rows], label, variables, interpreter, cancelled)
                    elif interpreter:
                        ran = interpreter.call(x[rows], cancelled)
                        logs = dict.fromkeys(ran[1].get("fresh", ()), sys.maxsize)
                        ran[1]["complaints"] = complaints(Path(), logs)
                    else:
                        return {}
                if found := {key: value for key, value in ran[1].items() if value}:
                    traits[int(rows[0])] = cast(Traits, found)
                return ran[0]

            block = Block(len(x), self._model, attempt, cancelled)
            block.run()
        names, values, arrays = block.results()
        facts = block.failures, block.attempts, worker, started, time.time()
        return Outcome(ticket, names, values, *facts, arrays, traits)

    def close(self) -> None:
        """Call it when no task is running."""
        while self._idle:
            self._idle.pop().close()
        self._stage.close()
        self._share.close()

    @contextmanager
    def _excusing(self) -> Iterator[None]:
        """Mark the failures that `transient` names."""
        try:
            yield
        except AttemptFailed as failed:
            failure, pattern = failed.failure, self._model.settings.transient
            # Not a traceback's lines of code, where `check_licence()` would excuse any error.
            said = failure.detail
            if not self._model.settings.command:
                said = re.sub(r"(?m)^  .*\n", "", said)
            if pattern and re.search(pattern, f"{failure.message}\n{said}"):
                raise type(failed)(replace(failure, transient=True)) from None
            raise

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
            inputs=None if settings.reader else model.inputs,
            constants=model.constants,
            required=tuple(name for name in model.required if name not in settings.outputs),
            vectorized=settings.vectorized,
            stochastic=settings.stochastic,
            interpreter=model.interpreter,
        )
        if self._isolated:
            return ChildInterpreter(recipe, self._stage)
        return OwnInterpreter(recipe, model.sources)


class Block:
    """Gives every point of a task its outputs or a failure."""

    def __init__(
        self,
        size: int,
        model: Model,
        attempt: Callable[[Integers], Outputs],
        cancelled: threading.Event,
    ) -> None:
        self.outputs: Outputs = {}
        """Each (points, the greatest length so far). Which length is right, the campaign knows."""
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
            self.failures = {row: f for row, f in self.failures.items() if f.transient}
            for group in [rows] if self._model.vectorized else rows[:, None]:
                self._bisect(group)
            rows = np.array(sorted(row for row, f in self.failures.items() if not f.transient))
            if not len(rows):
                break

    def results(self) -> tuple[tuple[str, ...], Floats, Outputs]:
        """The names of the numbers, their values as (points, names), and the arrays."""
        for output in self.outputs.values():
            output[list(self.failures)] = np.nan
        arrays = {name: output for name, output in self.outputs.items() if output.shape[1] > 1}
        names = tuple(name for name in self.outputs if name not in arrays)
        numbers = [self.outputs[name] for name in names]
        return names, np.hstack([np.empty((self._size, 0)), *numbers]), arrays

    def _bisect(self, rows: Integers) -> None:
        """An error says nothing about which point caused it, so the halves are tried apart."""
        if self._model.vectorized and not self.outputs and len(self.failures) >= _HOPELESS:
            self.failures |= dict.fromkeys(rows.tolist(), next(iter(self.failures.values())))
            return
        try:
            self._store(rows, self._attempt_despite_eviction(rows))
        except AttemptFailed as failed:
            if len(rows) == 1 or failed.failure.transient:
                self.failures |= dict.fromkeys(rows.tolist(), failed.failure)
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
        self._model.require(outputs)
        if missing := [name for name in self.outputs if name not in outputs and not required]:
            raise AttemptFailed(lacking(missing, list(outputs)))
        outputs = usable(outputs, required)
        failures = not_finite(outputs, required)
        self.failures |= {int(rows[row]): failure for row, failure in failures.items()}
        if self._size > 1:  # Such tasks come in floods, which have no room for unused arrays.
            outputs = {n: v for n, v in outputs.items() if v.ndim == 1 or n in required}
        if not self.outputs:
            self.outputs = {name: np.empty((self._size, 0)) for name in outputs}
        for name, stored in self.outputs.items():
            values = outputs.get(name, np.full(len(rows), np.nan)).reshape(len(rows), -1)
            if (more := values.shape[1] - stored.shape[1]) > 0:
                self.outputs[name] = np.pad(stored, ((0, 0), (0, more)), constant_values=np.nan)
            self.outputs[name][rows] = np.nan
            self.outputs[name][rows, : values.shape[1]] = values
