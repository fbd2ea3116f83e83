"""A function that runs in another Python environment, behind a stand-in of the same signature."""

import faulthandler
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any

from distrel.simulation.outcome import SEED_VARIABLE, Misconfigured
from distrel.simulation.python import standalone


class Raised(Exception):
    """The function's own exception, as `standalone.explain` gave it."""


class ForeignFunction:
    """Make it only in a guarded child process, which ends as the interpreter does.

    So a crash, a timeout and a kill from outside are treated as for any Python model.
    """

    def __init__(self, interpreter: str, path: Path, function: str) -> None:
        programs = str(Path(interpreter).parent)
        if "/" in interpreter and programs not in os.get_exec_path():  # As if it were activated.
            os.environ["PATH"] = os.pathsep.join([programs, *os.get_exec_path()])
        try:
            self._process = subprocess.Popen(
                [interpreter, standalone.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise Misconfigured(f"model.interpreter: {interpreter}: {error.strerror}.") from None
        if self._receive() is None:
            raise Misconfigured(
                f"model.interpreter: {interpreter} ended with code {self._process.wait()} before "
                "it loaded the model. Name a Python of version 3.6 or newer, or a script that "
                'ends with: exec python "$@"'
            )
        parameters = [
            Parameter(name, kind, annotation=text, default=Parameter.empty if needed else None)
            for name, kind, text, needed in self._ask("load", str(path), function)
        ]
        self.__signature__ = Signature(parameters)

    def __call__(self, /, *ordered: object, **named: object) -> Any:
        seed = {name: value for name, value in os.environ.items() if name == SEED_VARIABLE}
        return self._ask("call", str(Path.cwd()), seed, list(enumerate(ordered)), named)

    def _ask(self, *request: object) -> Any:
        self._send(request)
        while message := self._receive():
            kind, content = message
            if kind == "returned":
                return content
            if kind == "raised":
                raise Raised(*content)
            sys.audit(*content)  # For `FileWatch`.
            self._send(None)
        if (code := self._process.wait()) < 0:
            faulthandler.disable()
            with suppress(OSError):  # SIGKILL has no handler.
                signal.signal(-code, signal.SIG_DFL)
            signal.raise_signal(-code)
        os._exit(code)

    def _send(self, request: object) -> None:
        text = json.dumps(
            request, default=lambda v: {"path": str(v)} if isinstance(v, Path) else v.tolist()
        )
        with suppress(BrokenPipeError):
            print(text, file=self._process.stdin, flush=True)

    def _receive(self) -> Any:
        """None once the interpreter has ended."""
        for line in self._process.stdout or ():
            other, _, message = line.partition(standalone.MARK)
            sys.stderr.write(other)
            if message:
                return json.loads(message)
        return None
