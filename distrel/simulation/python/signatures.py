"""Matching a job's variables to the parameters of a Python function."""

import ast
import re
import unicodedata
from collections.abc import Callable, Sequence
from inspect import Parameter
from typing import Any

import numpy as np

from distrel.errors import InputError, did_you_mean
from distrel.simulation.outcome import seed_hint
from distrel.simulation.python.standalone import annotation_text, parameters_of

_COLLECTING = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def binder(function: Callable[..., Any], names: Sequence[str]) -> Callable[[Sequence[Any]], Any]:
    """A function that takes values in the order of `names` and passes on those that are wanted."""
    parameters = parameters_of(function)
    taken_by(parameters, names)
    named = [p for p in parameters if p.kind not in _COLLECTING]
    place = {_as_identifier(name): i for i, name in enumerate(names)}
    ordered = [(place.get(p.name), p.default) for p in named if p.kind is p.POSITIONAL_ONLY]
    keywords = {
        p.name: place[p.name] for p in named if p.name in place and p.kind is not p.POSITIONAL_ONLY
    }
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        taken = {p.name for p in named}
        keywords |= {name: i for i, name in enumerate(names) if _as_identifier(name) not in taken}
    elif not named and parameters:
        ordered = [(i, None) for i in range(len(names))]
    whole = {place[p.name] for p in named if p.name in place and _asks_for_int(p.annotation)}

    def call(given: Sequence[Any]) -> Any:
        values = [_as_int(value) if i in whole else value for i, value in enumerate(given)]
        return function(
            *(default if i is None else values[i] for i, default in ordered),
            **{name: values[i] for name, i in keywords.items()},
        )

    return call


def _asks_for_int(annotation: object) -> bool:
    """It is text under `from __future__ import annotations`."""
    words = set(re.findall(r"\w+", annotation_text(annotation)))
    words -= {"None", "Optional", "typing", "np", "numpy"}
    return len(words) == 1 and bool(re.fullmatch(r"int(32|64|_|eger)?", *words))


def _as_int(value: Any) -> Any:
    """What is not whole stays as it is: cutting it off would change the model."""
    if isinstance(value, np.ndarray):
        return value.astype(int) if (value % 1 == 0).all() else value
    return int(value) if value % 1 == 0 else value


def find_definition(tree: ast.Module, function: str) -> ast.FunctionDef | None:
    """The function, if the source shows its parameters. Refuses one that is plainly absent."""
    bindings = [node for node in ast.walk(tree) if _binds(node) in (function, "*")]
    if not bindings:
        defined = [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]
        hint = did_you_mean(function, defined) or f" It defines: {', '.join(defined) or 'none'}."
        raise InputError(f"the file has no function '{function}'.{hint}")
    node = bindings[0] if len(bindings) == 1 else None
    return node if isinstance(node, ast.FunctionDef) and not node.decorator_list else None


def declared(definition: ast.FunctionDef) -> list[Parameter]:
    """Its parameters, with each default as text, and all that are named as of one kind."""
    given = definition.args
    named = given.posonlyargs + given.args + given.kwonlyargs
    defaults = [*given.defaults, *given.kw_defaults]
    return [
        Parameter(p.arg, Parameter.KEYWORD_ONLY, default=ast.unparse(d) if d else Parameter.empty)
        for p, d in zip(named, [None] * (len(named) - len(defaults)) + defaults, strict=True)
    ] + [Parameter(p.arg, Parameter.VAR_KEYWORD) for p in (given.vararg, given.kwarg) if p]


def taken_by(parameters: Sequence[Parameter], names: Sequence[str]) -> list[str]:
    """Those of `names` that reach a function. Refuses one that needs more."""
    offered = set(map(_as_identifier, names))
    for p in parameters:
        if p.default is p.empty and p.kind not in _COLLECTING and p.name not in offered:
            hint = did_you_mean(p.name, names) or f" The job has: {', '.join(names)}."
            raise InputError(
                f"the function's parameter '{p.name}' is not a variable of the job, and "
                f"variables are passed by name.{hint}{seed_hint(p.name)}"
            )
    takes_all, own = any(p.kind in _COLLECTING for p in parameters), {p.name for p in parameters}
    return [name for name in names if takes_all or _as_identifier(name) in own]


def _binds(node: ast.AST) -> str | None:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return node.name
    if isinstance(node, ast.alias):
        return node.asname or node.name
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        return node.id
    return None


def _as_identifier(name: str) -> str:
    """Python folds identifiers, so that the micro sign becomes the letter mu."""
    return unicodedata.normalize("NFKC", name)
