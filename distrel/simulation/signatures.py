"""Matching a job's variables to the parameters of a Python function."""

import ast
import inspect
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from distrel.errors import InputError
from distrel.files.text import did_you_mean


def binder(function: Callable[..., Any], names: Sequence[str]) -> Callable[[Sequence[Any]], Any]:
    """A function that takes values in the order of `names` and passes on those that are wanted."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # Some compiled functions keep their signature to themselves.
        return lambda values: function(**dict(zip(names, values, strict=True)))
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    _require((p.name for p in named if p.default is p.empty), names)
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
    return lambda values: function(
        *(default if i is None else values[i] for i, default in ordered),
        **{name: values[i] for name, i in keywords.items()},
    )


def check_definition(tree: ast.Module, function: str, names: Sequence[str] | None) -> None:
    """Refuse a function that plainly is not there, or needs more than `names`. Runs no code."""
    bindings = [node for node in ast.walk(tree) if _binds(node) in (function, "*")]
    if not bindings:
        defined = [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]
        hint = did_you_mean(function, defined) or f" It defines: {', '.join(defined) or 'none'}."
        raise InputError(f"the file has no function '{function}'.{hint}")
    node, *others = bindings
    if names is None or others or not isinstance(node, ast.FunctionDef) or node.decorator_list:
        return
    positional = [*node.args.posonlyargs, *node.args.args]
    required = positional[: len(positional) - len(node.args.defaults)]
    keywords = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
    required += [parameter for parameter, default in keywords if default is None]
    _require((parameter.arg for parameter in required), names)


def _require(parameters: Iterable[str], names: Sequence[str]) -> None:
    offered = set(map(_as_identifier, names))
    for parameter in parameters:
        if parameter not in offered:
            hint = did_you_mean(parameter, names) or f" The job has: {', '.join(names)}."
            raise InputError(
                f"the function's parameter '{parameter}' is not a variable of the job, and "
                f"variables are passed by name.{hint}"
            )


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
