"""Loads and calls a Python model with the standard library alone, on Python 3.6 or newer.

As a script it serves `foreign.py`, in the environment that `model.interpreter` names. Requests come
on standard input, and messages go to standard output, each as a line of JSON.
"""

import faulthandler
import importlib.util
import inspect
import json
import os
import subprocess
import sys
import threading
import traceback
from pathlib import Path
from typing import Any

MARK = "distrel-message "
"""Tells a message from whatever a wrapper script prints."""
LAUNCHES = {"subprocess.Popen", "os.system", "os.posix_spawn"}
LOCKS = {"fcntl.flock", "fcntl.lockf"}
EVENTS = {"open", *LAUNCHES, *LOCKS}
"""The audit events (PEP 578) that tell which files a call uses."""


def load(path: Path, function: str) -> Any:
    sys.path.insert(0, str(path.parent))
    # Under its own name, `multiprocessing` can find the module again.
    name = f"{path.stem}_model" if path.stem in sys.modules else path.stem
    specification = importlib.util.spec_from_file_location(name, str(path))
    assert specification is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    # Cached bytecode misses an edit made within the same second, so it is not used.
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    return getattr(module, function)


def parameters_of(function: Any) -> "list[inspect.Parameter]":
    options: Any = {}
    if sys.version_info >= (3, 14):
        # Annotations are evaluated only now, and may use names that only a type checker knows.
        options["annotation_format"] = importlib.import_module("annotationlib").Format.FORWARDREF
    try:
        return list(inspect.signature(function, **options).parameters.values())
    except ValueError:  # Some compiled functions keep their signature to themselves.
        return [inspect.Parameter("variables", inspect.Parameter.VAR_KEYWORD)]


def annotation_text(annotation: object) -> str:
    annotation = getattr(annotation, "__forward_arg__", annotation)
    return annotation.__name__ if isinstance(annotation, type) else str(annotation)


def explain(error: BaseException) -> "tuple[str, str]":
    """One line, and the model's part of the traceback."""
    report = traceback.TracebackException.from_exception(error)
    ours = (str(Path(__file__).parents[1]), "<frozen importlib")
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    message = f"{type(error).__name__}: {error}".strip().split("\n")[0][:500]
    if isinstance(error, subprocess.CalledProcessError):  # Its own text omits what was captured.
        said = error.stderr or error.output or ""
        said = said.decode(errors="replace") if isinstance(said, bytes) else said
        message += "".join(f" It said: {line[:200]}" for line in said.strip().splitlines()[-1:])
    return message, "".join(report.format()).rstrip()


def by_name(returned: Any) -> Any:
    """A dataclass or a named tuple as a dictionary, and anything else as it is."""
    if hasattr(returned, "__dataclass_fields__"):
        import dataclasses

        return {f.name: getattr(returned, f.name) for f in dataclasses.fields(returned)}
    return returned._asdict() if hasattr(returned, "_asdict") else returned


def has_names(returned: Any) -> bool:
    """True of mappings and data frames, and not of a pandas series indexed by point."""
    return hasattr(returned, "items") and isinstance(next(iter(returned.keys()), ""), str)


def _plain(value: Any) -> Any:
    """For JSON, of an object that it does not know."""
    if has_names(value):
        return dict(value.items())
    if hasattr(value, "tolist"):
        return (value.astype(float).filled("nan") if hasattr(value, "filled") else value).tolist()
    if isinstance(value, complex):
        return float("nan") if value.imag else value.real
    try:
        return list(value) if hasattr(value, "__len__") else float(value)
    except Exception:
        return repr(value)


def _argument(value: Any) -> Any:
    if isinstance(value, dict):
        return Path(value["path"])
    if isinstance(value, list) and importlib.util.find_spec("numpy"):
        mixed = len({isinstance(item, str) for item in value}) > 1
        return importlib.import_module("numpy").array(value, object if mixed else None)
    return value


class _Server:
    def __init__(self) -> None:
        # The model, and the programs that it starts, must not touch the channel.
        self._requests, self._messages = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        self._caller: object = None

    def serve(self) -> None:
        if hasattr(sys, "addaudithook"):  # From Python 3.8 on.
            sys.addaudithook(self._audit)
            # A forked process that held the channel open would hide a crash of this one.
            os.register_at_fork(after_in_child=self._messages.close)
        self._send("started", None)
        for line in self._requests:
            action, *arguments = json.loads(line)
            try:
                self._send("returned", getattr(self, action)(*arguments))
            except (Exception, SystemExit) as error:
                self._send("raised", explain(error))

    def load(self, path: str, function: str) -> Any:
        """Each parameter's name, kind and annotation, and whether it needs a value."""
        self._function = load(Path(path), function)
        self._parameters = each = parameters_of(self._function)
        return [[p.name, p.kind, annotation_text(p.annotation), p.default is p.empty] for p in each]

    def call(self, folder: str, variables: Any, given: Any, named: Any) -> Any:
        os.chdir(folder)
        os.environ.update(variables)
        ordered = [self._parameters[i].default if v is None else _argument(v) for i, v in given]
        named = {name: _argument(value) for name, value in named.items()}
        self._caller = os.getpid(), threading.get_ident()
        try:
            return by_name(self._function(*ordered, **named))
        finally:
            self._caller = None

    def _audit(self, event: str, arguments: Any) -> None:
        """Wait while distrel looks at a file that the call is about to use."""
        if event not in EVENTS or self._caller != (os.getpid(), threading.get_ident()):
            return
        if event == "open" and isinstance(arguments[0], int):
            return
        path = str(Path(os.fsdecode(arguments[0])).absolute()) if event == "open" else ""
        if not path.startswith((f"{sys.prefix}/lib/", f"{sys.base_prefix}/lib/")):
            self._send("event", [event, path, None, path and arguments[2]])
            self._requests.readline()

    def _send(self, kind: str, content: object) -> None:
        text = json.dumps([kind, content], default=_plain, skipkeys=True)
        print(MARK + text, file=self._messages, flush=True)


if __name__ == "__main__":
    sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]
    sys.dont_write_bytecode = True
    faulthandler.enable()
    _Server().serve()
