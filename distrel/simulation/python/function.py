"""Loading and calling the user's Python code, in whichever process this is."""

import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distrel.arrays import Floats
from distrel.errors import DistrelError, InputError
from distrel.problem.inputs import Inputs
from distrel.simulation import outcome
from distrel.simulation.outcome import SEED, AttemptFailed, Failure, Misconfigured, Traits
from distrel.simulation.python.echo import PRINTED
from distrel.simulation.python.foreign import ForeignFunction, Raised
from distrel.simulation.python.signatures import binder
from distrel.simulation.python.standalone import explain, load
from distrel.simulation.python.watch import FileWatch
from distrel.simulation.values import Outputs, named_outputs, of_one_point

DETAIL_LIMIT = 4000
"""Characters kept of a traceback or a log."""
_WANTS_INT = (
    r"interpreted as an integer|(indices|index) must be integers|only integers|integer argument"
    r"|non-int of type|format code 'd'|integer is required|^SystemError"
)
_ADVICE = {
    _WANTS_INT: "Constants arrive as floats: if a whole number is needed, annotate that parameter, "
    "as in `n: int`",
    "^ModuleNotFoundError": "Install it, or set model.interpreter to a Python that has it",
}


@dataclass(frozen=True)
class Recipe:
    """All that it takes to make a `Function`."""

    code: str | bytes | Callable[..., Any]
    """A reference such as "model.py:solve", a pickle, or the function itself."""
    folder: Path
    search_path: tuple[str, ...]
    inputs: Inputs | None
    """None for a reader, which takes a run folder."""
    constants: Mapping[str, float]
    required: tuple[str, ...]
    vectorized: bool
    stochastic: bool = False
    interpreter: str | None = None


class Function:
    """Making one imports the user's code, and changes `sys.path` and `sys.modules`."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._watch = FileWatch()
        self._points_last: dict[str, bool] = {}
        """How a vectorized model lays out each array."""
        try:
            with _blaming_the_model():
                self._call = _load(recipe)
        except AttemptFailed as failed:
            reason = f"{failed.failure.message}\n{failed.failure.detail}"
            raise DistrelError(f"the model cannot be loaded: {reason}") from None
        if recipe.inputs is not None:
            names = [*recipe.inputs.names, *recipe.constants, *[SEED] * recipe.stochastic]
            try:
                self._call = binder(self._call, names)
            except (InputError, TypeError) as error:
                raise InputError(f"model.python: {error}") from None

    def __call__(self, argument: Floats | Path, folder: Path | None) -> tuple[Outputs, Traits]:
        """The outputs at some points, or a reader's for a run folder. It works in `folder`."""
        with chdir(folder) if folder else nullcontext(), self._watch.watching() as traits:
            PRINTED.clear()
            outputs, traits["printed"] = self._answer(argument), "".join(PRINTED.copy())
        return outputs, traits

    def _answer(self, argument: Floats | Path) -> Outputs:
        if isinstance(argument, Path):
            outputs = self._outputs(argument)
        elif not self._recipe.vectorized:
            outputs = self._at(Inputs.at, argument[0])
        elif len(argument) == 1:
            outputs = self._at_all(argument)
        else:
            return self._at_many(argument)
        return {name: of_one_point(values) for name, values in outputs.items()}

    def _at_many(self, x: Floats) -> Outputs:
        outputs, required = self._at_all(x), self._recipe.required
        if single := [name for name, values in outputs.items() if values.size == 1]:
            # One number for many points is a constant, or a sum or minimum over the wrong axis.
            ends = [self._at_all(end) for end in (x[:1], x[-1:])]
            for name in single:
                if all(np.array_equal(np.ravel(e.get(name, ())), outputs[name].flat) for e in ends):
                    outputs[name] = np.repeat(outputs[name], len(x))
        return {
            name: values.ravel() if values.size == len(x) else self._by_point(name, values, x)
            for name, values in outputs.items()
            if values.size == len(x) or name in (required or outputs)
        }

    def _by_point(self, name: str, values: Floats, x: Floats) -> Floats:
        """Broadcasting puts the points first, and `np.array([a, b, c])` puts them last."""
        first, last = (values.ndim > 1 and values.shape[end] == len(x) for end in (0, -1))
        if not (first or last):
            raise DistrelError(
                f"the vectorized model gave {values.size} values of {name} for {len(x)} points. "
                "Return one value or one row for each point, or remove 'vectorized' from [model]."
            )
        if first != last:
            self._points_last[name] = last
        elif name not in self._points_last:
            # The shape cannot tell, but the values of one point can.
            alone = np.ravel(self._at_all(x[:1]).get(name, ()))
            ends = (values[0].ravel(), values[..., 0].ravel())
            gaps = [np.nansum(np.abs(end - alone)) if end.size == alone.size else 0 for end in ends]
            last = bool(gaps[1] < gaps[0])
        else:
            last = self._points_last[name]
        return (np.moveaxis(values, -1, 0) if last else values).reshape(len(x), -1)

    def _at_all(self, x: Floats) -> Outputs:
        return self._at(Inputs.over, x)

    def _at(self, named: Callable[..., dict[str, Any]], x: Floats) -> Outputs:
        inputs, constants = self._recipe.inputs, self._recipe.constants
        if not self._recipe.stochastic:
            return self._outputs([*named(inputs, x, constants).values(), *constants.values()])
        values = [*named(inputs, x[..., :-1], constants).values(), *constants.values()]
        seeds = x[..., -1].astype(int)
        with _seed_in_environment(seeds.flat[0]):
            return self._outputs([*values, seeds if seeds.ndim else int(seeds)])

    def _outputs(self, argument: object) -> Outputs:
        with _blaming_the_model():
            returned = self._call(argument)
        return named_outputs(returned, self._recipe.required)


@contextmanager
def _seed_in_environment(seed: int) -> Iterator[None]:
    """For the programs that a Python model starts."""
    os.environ[outcome.SEED_VARIABLE] = str(seed)
    try:
        yield
    finally:
        os.environ.pop(outcome.SEED_VARIABLE, None)


@contextmanager
def _blaming_the_model() -> Iterator[None]:
    try:
        yield
    except (AttemptFailed, Misconfigured):
        raise
    except (Exception, SystemExit) as error:
        message, detail = error.args if isinstance(error, Raised) else explain(error)
        message += "".join(f". {fix}" for sign, fix in _ADVICE.items() if re.search(sign, message))
        raise AttemptFailed(Failure("exception", message, detail[-DETAIL_LIMIT:])) from None


def _load(recipe: Recipe) -> Any:
    if callable(recipe.code):
        return recipe.code
    if isinstance(recipe.code, bytes):
        sys.path[:0] = [entry for entry in recipe.search_path if entry not in sys.path]
        return pickle.loads(recipe.code)
    file, _, function = recipe.code.rpartition(":")
    if recipe.interpreter:
        return ForeignFunction(recipe.interpreter, recipe.folder / file, function)
    return load(recipe.folder / file, function)
