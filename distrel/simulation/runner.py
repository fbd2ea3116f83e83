"""Runs tasks on this machine."""

import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import cast

from distrel.arrays import Floats, Integers
from distrel.simulation.block import Block
from distrel.simulation.model import Model
from distrel.simulation.outcome import AttemptFailed, Cancelled, Outcome
from distrel.simulation.processes.guarded import thread_limits
from distrel.simulation.processes.share import Share
from distrel.simulation.python.function import Recipe
from distrel.simulation.python.interpreters import ChildInterpreter, Interpreter, OwnInterpreter
from distrel.simulation.solver.attempt import Solver
from distrel.simulation.solver.logs import complaints
from distrel.simulation.sources import Stage
from distrel.simulation.traits import Traits
from distrel.simulation.values import Outputs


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
