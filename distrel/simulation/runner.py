"""Runs tasks on this machine, with retries, and finds the bad points of a vectorized call."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.simulation.model import Model
from distrel.simulation.outcome import AttemptFailed, Cancelled, Failure, Killed, Outcome, Traits
from distrel.simulation.processes.guarded import thread_limits
from distrel.simulation.processes.share import Share
from distrel.simulation.python.function import Recipe
from distrel.simulation.python.interpreters import ChildInterpreter, Interpreter, OwnInterpreter
from distrel.simulation.solver.attempt import Solver
from distrel.simulation.solver.logs import complaints
from distrel.simulation.sources import Stage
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
            if isinstance(interpreter, ChildInterpreter):
                # A reader needs no GPU, and so need not start again for each other one.
                settings = self._model.settings
                own = thread_limits(settings.cores) if settings.command else variables
                interpreter.prepare(own, self._model.time_limit(callers))

            def attempt(rows: Integers) -> tuple[Outputs, Traits]:
                if self._solver:
                    label = f"{ticket:06d}" if ticket >= 0 else "control"
                    label += f".{rows[0]}" if len(x) > 1 else ""
                    return self._solver.run(x[rows], label, variables, interpreter, cancelled)
                outputs, traits = interpreter.call(x[rows], cancelled) if interpreter else ({}, {})
                logs = dict.fromkeys(traits.get("fresh", ()), sys.maxsize)
                traits["complaints"] = complaints(Path(), logs, traits.pop("printed", ""))
                return outputs, traits

            return Block(len(x), self._model, attempt, cancelled).run(ticket, worker)

    def close(self) -> None:
        """Call it when no task is running."""
        while self._idle:
            self._idle.pop().close()
        self._stage.close()
        self._share.close()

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


@dataclass
class Block:
    """Gives every point of a task its outputs or a failure."""

    size: int
    model: Model
    attempt: Callable[[Integers], tuple[Outputs, Traits]]
    cancelled: threading.Event
    outputs: Outputs = field(default_factory=dict)
    """Each (points, the greatest length so far). Which length is right, the campaign knows."""
    failures: dict[int, Failure] = field(default_factory=dict)
    traits: dict[int, Traits] = field(default_factory=dict)

    def run(self, ticket: int, worker: str) -> Outcome:
        rows: Integers = np.arange(self.size)
        started, attempts = time.time(), 0
        while len(rows) and attempts <= self.model.settings.retries:
            attempts += 1
            self.failures = {row: f for row, f in self.failures.items() if f.transient}
            for group in [rows] if self.model.vectorized else rows[:, None]:
                self._bisect(group)
            rows = np.array(sorted(row for row, f in self.failures.items() if not f.transient))
        for output in self.outputs.values():
            output[list(self.failures)] = np.nan
        arrays = {name: output for name, output in self.outputs.items() if output.shape[1] > 1}
        names = tuple(name for name in self.outputs if name not in arrays)
        values = np.hstack([np.empty((self.size, 0)), *(self.outputs[name] for name in names)])
        facts = self.failures, attempts, worker, started, time.time()
        return Outcome(ticket, names, values, *facts, arrays, self.traits)

    def _bisect(self, rows: Integers) -> None:
        """An error says nothing about which point caused it, so the halves are tried apart."""
        if self.model.vectorized and not self.outputs and len(self.failures) >= _HOPELESS:
            self.failures |= dict.fromkeys(rows.tolist(), next(iter(self.failures.values())))
            return
        try:
            self._store(rows, *self._attempt_despite_eviction(rows))
            return
        except AttemptFailed as failed:
            failure = self._excused(failed.failure)
        if len(rows) == 1 or failure.transient:
            self.failures |= dict.fromkeys(rows.tolist(), failure)
        else:
            for half in np.array_split(rows, 2):
                self._bisect(half)

    def _excused(self, failure: Failure) -> Failure:
        """Marked, if `transient` names it."""
        settings = self.model.settings
        # Not a traceback's lines of code, where `check_licence()` would excuse any error.
        said = failure.detail if settings.command else re.sub(r"(?m)^  .*\n", "", failure.detail)
        named = settings.transient and re.search(settings.transient, f"{failure.message}\n{said}")
        return replace(failure, transient=True) if named else failure

    def _attempt_despite_eviction(self, rows: Integers) -> tuple[Outputs, Traits]:
        if self.cancelled.is_set():
            raise Cancelled
        try:
            return self.attempt(rows)
        except Killed:
            # If the worker is being evicted, it dies during this pause and the point goes
            # elsewhere. If the point itself draws the signal, it will do so again.
            if self.cancelled.wait(_EVICTION_SECONDS):
                raise Cancelled from None
            return self.attempt(rows)

    def _store(self, rows: Integers, outputs: Outputs, traits: Traits) -> None:
        if found := {key: value for key, value in traits.items() if value}:
            self.traits[int(rows[0])] = cast(Traits, found)
        required = self.model.required
        self.model.require(outputs, earlier=self.outputs)
        outputs = usable(outputs, required)
        failures = not_finite(outputs, required)
        self.failures |= {int(rows[row]): failure for row, failure in failures.items()}
        if self.size > 1:  # Such tasks come in floods, which have no room for unused arrays.
            outputs = {n: v for n, v in outputs.items() if v.ndim == 1 or n in required}
        if not self.outputs:
            self.outputs = {name: np.empty((self.size, 0)) for name in outputs}
        for name, stored in self.outputs.items():
            values = outputs.get(name, np.full(len(rows), np.nan)).reshape(len(rows), -1)
            if (more := values.shape[1] - stored.shape[1]) > 0:
                self.outputs[name] = np.pad(stored, ((0, 0), (0, more)), constant_values=np.nan)
            self.outputs[name][rows] = np.nan
            self.outputs[name][rows, : values.shape[1]] = values
