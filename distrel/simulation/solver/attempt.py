"""One attempt in a folder of its own: a solver's, or a Python model's."""

import errno
import itertools
import os
import shutil
import tempfile
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from distrel.arrays import Floats
from distrel.errors import PASSING, DistrelError
from distrel.simulation.model import Model
from distrel.simulation.outcome import SEED, SEED_VARIABLE, AttemptFailed, Failure, Traits
from distrel.simulation.processes.guarded import GuardedProcess, Variables
from distrel.simulation.processes.share import span
from distrel.simulation.python.interpreters import Interpreter
from distrel.simulation.solver import logs
from distrel.simulation.solver.inventory import Inventory
from distrel.simulation.solver.readout import read_outputs
from distrel.simulation.solver.templates import AsWritten, render
from distrel.simulation.sources import Source, Stage
from distrel.simulation.values import Outputs

SCRATCH_VARIABLE = "DISTREL_SCRATCH"
"""In a worker's environment: a folder on its node's own disk, for run folders."""
_FULL_DISK_BYTES = 1_000_000
_NODES_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


@dataclass(frozen=True)
class Solver:
    model: Model
    stage: Stage
    workspace: Path | None
    """Run folders go under it, if this machine can reach it."""

    def run(
        self,
        x: Floats,
        label: str,
        variables: Variables,
        python: Interpreter | None,
        cancelled: threading.Event,
    ) -> tuple[Outputs, Traits]:
        """`python` is the model or the solver's reader. A solver takes one point."""
        values = _placeholders(self.model, x[0]) if self.model.settings.command else {}
        folder = kept = None
        try:
            folder = self._new_folder(label)
            _fill(self.model, folder, values)
            command = _command_line(self.model, self.stage, folder, values) if values else None
            run = Inventory(folder)
            try:
                if command:
                    self._execute(command, folder, values, variables, cancelled)
                    self._refuse_fatal(run)
                    reader = partial(python.call, folder, cancelled) if python else None
                    outputs, traits = read_outputs(self.model, run, reader)
                else:
                    assert python is not None
                    outputs, traits = python.call(x, cancelled, folder)
                    self._refuse_fatal(run)
                    traits = _as_in(run, traits)
                traits["complaints"] = logs.complaints(folder, run.logs, traits.pop("printed", ""))
            except AttemptFailed as failed:
                failure = self._explain(failed.failure, run)
                kept = self._keep(folder, label)
                raise type(failed)(replace(failure, folder=str(kept))) from None
            if self.model.settings.keep_runs:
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
        return outputs, traits

    def _refuse_fatal(self, run: Inventory) -> None:
        pattern = self.model.settings.fatal
        if pattern and (line := logs.find_line(run.folder, run.logs, pattern)):
            raise AttemptFailed(Failure("bad_output", f"model.fatal matches the line: {line}"))

    def _explain(self, failure: Failure, run: Inventory) -> Failure:
        folder, pattern = run.folder, self.model.settings.transient
        if shutil.disk_usage(folder.parent).free < _FULL_DISK_BYTES:
            if _scratch():
                raise OSError(errno.ENOSPC, f"the disk of {folder} is full")
            raise DistrelError(f"the disk of {folder} is full. Free some space.")
        message, detail = failure.message, failure.detail or logs.last_lines(folder)
        if pattern and (line := logs.find_line(folder, run.logs, pattern)):
            return replace(failure, message=f"{message}: {line}", detail=detail, transient=True)
        for log, _, line in logs.complaints(folder, run.logs, "")[:1]:
            message += f"; {log} says: {line}" * (line not in message)
        return replace(failure, message=message, detail=detail)

    def _new_folder(self, label: str) -> Path:
        scratch = _scratch()
        if scratch or self.workspace is None or not self.workspace.is_dir():
            if scratch:
                scratch.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix=f"distrel-run-{label}-", dir=scratch))
        return _make_numbered(self.workspace / "runs", label)

    def _keep(self, folder: Path, label: str) -> Path:
        """Where the folder's files stay. A node's disk is wiped when the job ends."""
        if not (_scratch() and self.workspace):
            return folder
        try:
            copy = _make_numbered(self.workspace / "runs", label)
            return shutil.copytree(folder, copy, symlinks=True, dirs_exist_ok=True)
        except OSError:  # The result matters more than its files.
            return folder

    def _execute(
        self,
        command: list[str],
        folder: Path,
        values: Mapping[str, float],
        variables: Variables,
        cancelled: threading.Event,
    ) -> None:
        variables = {**variables, "PWD": str(folder)}
        if self.model.settings.stochastic:
            variables[SEED_VARIABLE] = str(values[SEED])
        with (folder / "stdout").open("wb") as stdout, (folder / "stderr").open("wb") as stderr:
            process = GuardedProcess(command, variables, cwd=folder, stdout=stdout, stderr=stderr)
        try:
            process.watch(process.has_ended, self.model.settings.timeout, cancelled)
            if process.exit_code != 0:
                raise process.failure("")
        finally:
            process.kill()


def _placeholders(model: Model, point: Floats) -> dict[str, float]:
    seed = {SEED: int(point[-1])} if model.settings.stochastic else {}
    variables = model.inputs.at(point[:-1] if seed else point, model.constants)
    for name in model.inputs.labels:
        if isinstance(variables[name], float):
            variables[name] = AsWritten(variables[name])
    return {**model.settings.resources, **variables, **model.constants, **seed}


def _fill(model: Model, folder: Path, values: Mapping[str, float]) -> None:
    files = model.files
    for name, target in files.folders.items():
        if target is None:
            (folder / name).mkdir(parents=True, exist_ok=True)
        else:
            (folder / name).symlink_to(target)
    for name, source in files.copies.items():
        model.sources[source].write(folder / name)
    for name, template in files.templates.items():
        text = render(template.text, values, model.inputs.fields)
        Source(text.encode(template.encoding), text.startswith("#!")).write(folder / name)


def _command_line(
    model: Model, stage: Stage, folder: Path, values: Mapping[str, float]
) -> list[str]:
    """Also puts in the filled folder the scripts that have to run from there."""
    files = model.files
    if files.companions.paths:
        files.companions.bring(stage.folder(), folder)
    command = [render(word, values, model.inputs.fields) for word in model.settings.command or ()]
    for place, name in files.scripts.items():
        home = folder if name in files.companions.scripts else stage.folder()
        command[place] = str(home / name)
    if (folder / command[0]).is_file():
        command[0] = str(folder / command[0])
    return command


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


def _as_in(run: Inventory, traits: Traits) -> Traits:
    """The traits of a Python model, with the files of its folder named as a solver's are."""
    inside = f"{run.folder.resolve()}/"
    return traits | Traits(
        fresh={path.removeprefix(inside): crc for path, crc in traits.get("fresh", {}).items()},
        old=[path.removeprefix(inside) for path in traits.get("old", ())],
        appended=[*traits.get("appended", ()), *run.with_old_results()],
    )
