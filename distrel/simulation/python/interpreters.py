"""Where a Python function runs: in a child process that is kept between calls, or in this one."""

import os
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import replace
from multiprocessing import Pipe
from pathlib import Path
from types import ModuleType
from typing import Any

from distrel.arrays import Floats
from distrel.errors import DistrelError
from distrel.simulation.outcome import AttemptFailed, Killed, Traits
from distrel.simulation.processes.guarded import GuardedProcess, Variables
from distrel.simulation.python.echo import Echo
from distrel.simulation.python.function import DETAIL_LIMIT, Function, Recipe
from distrel.simulation.sources import Stage
from distrel.simulation.values import Outputs

_IMPORT_SECONDS = 600
"""Imports do not count against a model's timeout, but a model that has one must not hang there."""
_STANDARD_OUTPUT, _STANDARD_ERROR = 1, 2
_CHILD = (sys.executable, "-P", "-m", "distrel.simulation.python.child")


class ChildInterpreter:
    """A segfault, a hang or a held GIL ends only the child, and the next call starts another."""

    def __init__(self, recipe: Recipe, stage: Stage) -> None:
        self._recipe = recipe
        self._stage = stage
        self._variables: Variables = {}
        self._timeout: float | None = None
        self._process: GuardedProcess | None = None
        self._resources = ExitStack()

    def prepare(self, variables: Variables, timeout: float | None) -> None:
        """Set the environment and the time limit of the calls that follow."""
        if variables != self._variables:
            self.close()
        self._variables, self._timeout = variables, timeout

    def call(
        self, argument: Floats | Path, cancelled: threading.Event, folder: Path | None = None
    ) -> tuple[Outputs, Traits]:
        if self._process is None or self._process.exit_code is not None:
            self._start(cancelled)
        answer: tuple[Outputs, Traits] = self._ask((argument, folder), self._timeout, cancelled)
        return answer

    def close(self) -> None:
        self._process = None
        self._resources.close()

    def _start(self, cancelled: threading.Event) -> None:
        self.close()
        recipe = replace(self._recipe, folder=self._stage.folder())
        self._connection, theirs = Pipe()
        self._resources.callback(self._connection.close)
        self._crash_log = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        descriptors = (theirs.fileno(), self._crash_log.fileno())
        with theirs:
            self._process = GuardedProcess(
                [*_CHILD, *map(str, descriptors)],
                self._variables,
                cwd=recipe.folder,
                stdout=_STANDARD_ERROR,  # Standard output is for the result.
                pass_fds=descriptors,
            )
        self._resources.callback(self._process.kill)
        try:
            self._ask(recipe, self._timeout and max(self._timeout, _IMPORT_SECONDS), cancelled)
        except Killed:
            raise
        except AttemptFailed as failed:
            reason = f"{failed.failure.message}\n{failed.failure.detail}".rstrip()
            raise DistrelError(f"the model cannot be loaded: {reason}") from None
        except DistrelError:
            self.close()
            raise

    def _ask(self, question: object, timeout: float | None, cancelled: threading.Event) -> Any:
        process = self._process
        assert process is not None
        with suppress(EOFError, OSError):
            self._connection.send(question)
            if process.watch(self._connection.poll, timeout, cancelled):
                if isinstance(answer := self._connection.recv(), Exception):
                    raise answer
                return answer
        try:
            process.watch(process.has_ended, timeout, cancelled)
            self._crash_log.seek(0)
            raise process.failure(_models_frames(self._crash_log.read(DETAIL_LIMIT)))
        finally:
            self.close()


class OwnInterpreter:
    """Calls the function on the caller's thread, where a debugger can follow it."""

    def __init__(self, recipe: Recipe, files: Iterable[str]) -> None:
        self._recipe = recipe
        self._function: Function | None = None
        # While the model runs, its own modules and import path stand in for the host's.
        self._modules: dict[str, ModuleType] = {}
        self._path = list(sys.path)
        self._home = (recipe.folder / str(recipe.code).rpartition(":")[0]).resolve().parent
        inside = (Path(os.path.relpath(recipe.folder / file, self._home)) for file in files)
        self._names = {file.parts[0].removesuffix(".py") for file in inside if file.suffix == ".py"}
        self._names -= {*sys.stdlib_module_names, "distrel", "numpy"}

    def call(
        self, argument: Floats | Path, cancelled: threading.Event, folder: Path | None = None
    ) -> tuple[Outputs, Traits]:
        with ExitStack() as surroundings:
            surroundings.enter_context(_printing_to_stderr())
            if isinstance(self._recipe.code, str):
                surroundings.enter_context(chdir(self._recipe.folder))
                surroundings.enter_context(self._own_imports())
            self._function = self._function or Function(self._recipe)
            return self._function(argument, folder)

    def close(self) -> None:
        self._function = None
        self._modules = {}

    @contextmanager
    def _own_imports(self) -> Iterator[None]:
        path, sys.path = sys.path, self._path
        uncached, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        hidden = self._take_modules()
        sys.modules.update(self._modules)
        try:
            yield
        finally:
            self._modules = self._take_modules()
            sys.modules.update(hidden)
            sys.path, sys.dont_write_bytecode = path, uncached

    def _take_modules(self) -> dict[str, ModuleType]:
        names = [name for name in self._names if name in sys.modules]
        if packages := tuple(f"{n}." for n in names if hasattr(sys.modules[n], "__path__")):
            names += [name for name in list(sys.modules) if name.startswith(packages)]
        return {name: sys.modules.pop(name) for name in names}


Interpreter = ChildInterpreter | OwnInterpreter


def _models_frames(crash_log: bytes) -> str:
    """The stack that `faulthandler` wrote, without our part of it and its list of modules."""
    noise = (f'  File "{Path(__file__).parents[1]}', '  File "<frozen runpy>', "Extension modules:")
    lines = crash_log.decode(errors="replace").splitlines()
    return "\n".join(line for line in lines if line and not line.startswith(noise))


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """For Python's `print`, and for compiled code and subprocesses too."""
    sys.stdout.flush()
    original = os.dup(_STANDARD_OUTPUT)
    os.dup2(_STANDARD_ERROR, _STANDARD_OUTPUT)
    try:
        with redirect_stdout(Echo(sys.stderr)), redirect_stderr(Echo(sys.stderr)):
            yield
    finally:
        os.dup2(original, _STANDARD_OUTPUT)
        os.close(original)
