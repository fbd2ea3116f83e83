"""Loads a Python model, reads its parameters, and explains its errors."""

import dataclasses
import importlib.util
import inspect
import subprocess
import sys
import traceback
from pathlib import Path
from typing import Any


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


def parameters_of(function: Any) -> list[inspect.Parameter]:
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


def explain(error: BaseException) -> tuple[str, str]:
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
        return {f.name: getattr(returned, f.name) for f in dataclasses.fields(returned)}
    return returned._asdict() if hasattr(returned, "_asdict") else returned


def has_names(returned: Any) -> bool:
    """True of mappings and data frames, and not of a pandas series indexed by point."""
    return hasattr(returned, "items") and isinstance(next(iter(returned.keys()), ""), str)
