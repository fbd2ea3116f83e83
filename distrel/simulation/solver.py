"""One attempt at one point with an external solver, in a folder of its own."""

import itertools
import re
import shutil
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from distrel.arrays import Floats
from distrel.errors import DistrelError
from distrel.files.text import decode
from distrel.simulation.function import DETAIL_LIMIT
from distrel.simulation.interpreters import Interpreter
from distrel.simulation.model import Model
from distrel.simulation.outcome import AttemptFailed, Failure
from distrel.simulation.processes import GuardedProcess, thread_limits
from distrel.simulation.settings import Output
from distrel.simulation.sources import Stage
from distrel.simulation.templates import render
from distrel.simulation.values import Outputs, not_finite, parse_number

_FULL_DISK_BYTES = 1_000_000


class Solver:
    def __init__(self, model: Model, stage: Stage, workspace: Path | None) -> None:
        """Run folders go under `workspace` if this machine can reach it."""
        self._model = model
        self._settings = model.settings
        self._stage = stage
        self._workspace = workspace

    def run(
        self, point: Floats, label: str, reader: Interpreter | None, cancelled: threading.Event
    ) -> Outputs:
        variables = dict(zip(self._model.variables, point.tolist(), strict=True))
        values = {"cores": self._settings.cores, **variables, **self._model.constants}
        folder, keep = None, False
        try:
            folder = self._new_folder(label)
            self._fill(folder, values)
            self._execute(folder, values, cancelled)
            outputs = self._read(folder, reader, cancelled)
            keep = self._settings.keep_runs
        except AttemptFailed as failed:
            assert folder is not None
            if shutil.disk_usage(folder.parent).free < _FULL_DISK_BYTES:
                raise DistrelError(f"the disk of {folder} is full. Free some space.") from None
            keep = True
            detail = failed.failure.detail or _log_ends(folder)
            raise type(failed)(replace(failed.failure, detail=detail, folder=str(folder))) from None
        except OSError as error:
            raise DistrelError(f"the solver cannot be run: {error}") from None
        finally:
            if folder and not keep:
                shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _new_folder(self, label: str) -> Path:
        if self._workspace is None or not self._workspace.is_dir():
            return Path(tempfile.mkdtemp(prefix=f"distrel-run-{label}-"))
        for attempt in itertools.count(1):
            folder = self._workspace / "runs" / f"{label}-{attempt}"
            if not folder.exists():
                break
        folder.mkdir(parents=True)
        return folder

    def _fill(self, folder: Path, values: Mapping[str, float]) -> None:
        for name, source in self._model.copies.items():
            self._model.sources[source].write(folder / name)
        for name, template in self._model.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(render(template, values), encoding="utf-8")
            if template.startswith("#!"):
                (folder / name).chmod(0o755)

    def _execute(
        self, folder: Path, values: Mapping[str, float], cancelled: threading.Event
    ) -> None:
        command = [render(word, values) for word in self._settings.command or ()]
        for place, name in self._model.scripts.items():
            command[place] = str(self._stage.folder() / name)
        if (folder / command[0]).is_file():
            command[0] = str(folder / command[0])
        variables = {**thread_limits(self._settings.cores), "PWD": str(folder)}
        with (folder / "stdout").open("wb") as stdout, (folder / "stderr").open("wb") as stderr:
            process = GuardedProcess(command, variables, cwd=folder, stdout=stdout, stderr=stderr)
        try:
            process.watch(process.has_ended, self._settings.timeout, cancelled)
            if process.exit_code != 0:
                raise process.failure("")
        finally:
            process.kill()

    def _read(
        self, folder: Path, reader: Interpreter | None, cancelled: threading.Event
    ) -> Outputs:
        success = self._settings.success
        if success and success.contains not in _text(folder, success.file):
            message = f"{success.file} does not contain {success.contains!r}"
            raise AttemptFailed(Failure("missing_output", message))
        wanted = self._settings.outputs
        texts = {
            file: _text(folder, file)
            for file in sorted({output.file for output in wanted.values()})
        }
        outputs = reader.call(folder, cancelled) if reader else {}
        for name, output in wanted.items():
            outputs[name] = np.array([find_number(texts[output.file], name, output)])
        if failures := not_finite(outputs, self._model.required):
            raise AttemptFailed(failures[0])
        return outputs


def find_number(text: str, name: str, output: Output) -> float:
    matches = list(re.finditer(output.regex, text, re.MULTILINE))
    if not matches:
        message = f"output {name}: nothing in {output.file} matches '{output.regex}'"
        raise AttemptFailed(Failure("missing_output", message))
    found = matches[0 if output.match == "first" else -1]
    number = found[found.re.groups] or ""
    try:
        if re.match(r"[DdEe][-+]?\d|[-+]\d{3}(?![\d.])", text[found.end(found.re.groups) :][:5]):
            raise ValueError(f"the pattern cuts the exponent off {number!r:.80}; use (\\S+)")
        return parse_number(number)
    except ValueError as error:
        raise AttemptFailed(Failure("bad_output", f"output {name}: {error}")) from None


def _text(folder: Path, name: str) -> str:
    try:
        data = (folder / name).read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        raise AttemptFailed(Failure("missing_output", f"the solver wrote no {name}")) from None
    try:
        return decode(data)
    except UnicodeError:
        return data.decode(errors="replace")


def _log_ends(folder: Path) -> str:
    ends = {name: end_of(folder / name, DETAIL_LIMIT // 2) for name in ("stdout", "stderr")}
    return "\n".join(f"End of {name}:\n{end}" for name, end in ends.items() if end)


def end_of(log: Path, size: int) -> str:
    """The last lines of a file, or nothing if it cannot be read."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - size))
            return "\n".join(file.read(size).decode(errors="replace").strip().splitlines()[-20:])
    except OSError:
        return ""
