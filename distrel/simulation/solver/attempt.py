"""One attempt at one point with an external solver, in a folder of its own."""

import errno
import itertools
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from distrel.arrays import Floats
from distrel.errors import PASSING, DistrelError
from distrel.simulation.model import Model
from distrel.simulation.outcome import AttemptFailed, Failure
from distrel.simulation.processes.guarded import GuardedProcess, Variables
from distrel.simulation.processes.share import span
from distrel.simulation.python.function import DETAIL_LIMIT
from distrel.simulation.python.interpreters import Interpreter
from distrel.simulation.seed import SEED, SEED_VARIABLE
from distrel.simulation.solver.readout import read_outputs
from distrel.simulation.solver.run_folder import command_line, fill, placeholders
from distrel.simulation.sources import Stage
from distrel.simulation.values import Outputs

SCRATCH_VARIABLE = "DISTREL_SCRATCH"
"""In a worker's environment: a folder on its node's own disk, for run folders."""
_FULL_DISK_BYTES = 1_000_000
_NODES_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_SEARCHED_BYTES = 10_000_000
"""So much of the end of a failed run's output is searched for `transient`."""


class Solver:
    def __init__(self, model: Model, stage: Stage, workspace: Path | None) -> None:
        """Run folders go under `workspace` if this machine can reach it."""
        self._model = model
        self._settings = model.settings
        self._stage = stage
        self._workspace = workspace

    def run(
        self,
        point: Floats,
        label: str,
        variables: Variables,
        reader: Interpreter | None,
        cancelled: threading.Event,
    ) -> Outputs:
        values = placeholders(self._model, point)
        folder = kept = None
        try:
            folder = self._new_folder(label)
            try:
                fill(self._model, folder, values)
                self._execute(folder, values, variables, cancelled)
                outputs = read_outputs(self._model, folder, reader, cancelled)
            except AttemptFailed as failed:
                failure = self._explain(failed.failure, folder)
                kept = self._keep(folder, label)
                raise type(failed)(replace(failure, folder=str(kept))) from None
            if self._settings.keep_runs:
                kept = self._keep(folder, label)
        except OSError as error:
            message = f"the solver cannot be run: {error}"
            # A file system that falters, or a node whose own disk is full or broken.
            if error.errno in PASSING or (_scratch() and error.errno in _NODES_DISK):
                raise AttemptFailed(Failure("exception", message, transient=True)) from None
            raise DistrelError(message) from None
        finally:
            if folder and folder != kept:
                shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _explain(self, failure: Failure, folder: Path) -> Failure:
        if shutil.disk_usage(folder.parent).free < _FULL_DISK_BYTES:
            if _scratch():
                raise OSError(errno.ENOSPC, f"the disk of {folder} is full")
            raise DistrelError(f"the disk of {folder} is full. Free some space.")
        failure = replace(failure, detail=failure.detail or _log_ends(folder))
        settings = self._settings
        if settings.transient is None:
            return failure
        files = {"stdout", "stderr", *(output.file for output in settings.outputs.values())}
        files |= {settings.success.file} if settings.success else set()
        for name in sorted(files):
            text = _end(folder / name, _SEARCHED_BYTES)
            if found := re.search(settings.transient, text):
                start = text.rfind("\n", 0, found.start()) + 1
                line = text[start : start + 300].partition("\n")[0].strip()
                return replace(failure, message=f"{failure.message}: {line}", transient=True)
        return failure

    def _new_folder(self, label: str) -> Path:
        scratch = _scratch()
        if scratch or self._workspace is None or not self._workspace.is_dir():
            if scratch:
                scratch.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix=f"distrel-run-{label}-", dir=scratch))
        return _make_numbered(self._workspace / "runs", label)

    def _keep(self, folder: Path, label: str) -> Path:
        """Where the folder's files stay. A node's disk is wiped when the job ends."""
        if not (_scratch() and self._workspace):
            return folder
        try:
            copy = _make_numbered(self._workspace / "runs", label)
            return shutil.copytree(folder, copy, symlinks=True, dirs_exist_ok=True)
        except OSError:  # The result matters more than its files.
            return folder

    def _execute(
        self,
        folder: Path,
        values: Mapping[str, float],
        variables: Variables,
        cancelled: threading.Event,
    ) -> None:
        command = command_line(self._model, self._stage, folder, values)
        variables = {**variables, "PWD": str(folder)}
        if self._settings.stochastic:
            variables[SEED_VARIABLE] = str(values[SEED])
        with (folder / "stdout").open("wb") as stdout, (folder / "stderr").open("wb") as stderr:
            process = GuardedProcess(command, variables, cwd=folder, stdout=stdout, stderr=stderr)
        try:
            process.watch(process.has_ended, self._settings.timeout, cancelled)
            if process.exit_code != 0:
                raise process.failure("")
        finally:
            process.kill()


def _scratch() -> Path | None:
    """Ranks on several nodes need a folder that all of them see."""
    folder = os.environ.get(SCRATCH_VARIABLE)
    return Path(folder) if folder and span() == 1 else None


def _make_numbered(parent: Path, label: str) -> Path:
    for attempt in itertools.count(1):
        with suppress(FileExistsError):
            (folder := parent / f"{label}-{attempt}").mkdir(parents=True)
            break
    return folder


def _log_ends(folder: Path) -> str:
    ends = {name: end_of(folder / name, DETAIL_LIMIT // 2) for name in ("stdout", "stderr")}
    return "\n".join(f"End of {name}:\n{end}" for name, end in ends.items() if end)


def end_of(log: Path, size: int) -> str:
    """The last lines of a file, or nothing if it cannot be read."""
    return "\n".join(_end(log, size).strip().splitlines()[-20:])


def _end(log: Path, size: int) -> str:
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - size))
            return file.read(size).decode(errors="replace")
    except OSError:
        return ""
