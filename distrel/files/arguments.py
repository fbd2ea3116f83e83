"""What a public function checks before it starts: its arguments, and the platform.

A wrong argument is named, as a wrong key of a file is.
"""

import inspect
import numbers
import os
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

from distrel.errors import DistrelError, InputError, one_of

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Function = TypeVar("Function", bound=Callable[..., Any])
READERS = ("status", "serve", "report", "export", "predict")


class ArgumentError(InputError, TypeError):
    """Python's own habit is a TypeError, which a caller may be catching."""


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike) and isinstance(os.fspath(value), str)


_KINDS: dict[str, tuple[Callable[[object], bool], str]] = {
    "job": (
        lambda value: _is_path(value) or hasattr(value, "with_overrides"),
        "a distrel.Job, or the path of a job file",
    ),
    "path": (_is_path, "the path of a job file"),
    "campaign": (_is_path, "the path of a campaign's folder"),
    "cluster": (_is_path, "the path of a cluster profile. Give a Dask cluster's Client as client"),
    "workers": (lambda value: isinstance(value, numbers.Real) and not value % 1, "a whole number"),
}
_IN_METHOD = ("tolerance", "max_calls", "batch", "asynchronous", "population", "reuse")


def checked(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    signature = inspect.signature(function)
    names = [name for name in signature.parameters if name not in ("self", "cls")]

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        for name in kwargs.keys() - set(names):
            raise ArgumentError(f"{name}: unknown argument.{_hint(name, names)}")
        try:
            given = signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise ArgumentError(f"{error}. The arguments are: {', '.join(names)}.") from None
        for name in given.keys() & _KINDS.keys():
            (fits, kind), value = _KINDS[name], given[name]
            if not fits(value) and value is not signature.parameters[name].default:
                raise ArgumentError(f"{name}: {value!r:.60} is not {kind}.")
        return function(*args, **kwargs)

    return call


def _hint(name: str, names: list[str]) -> str:
    if name in _IN_METHOD and "method" in names:
        return f' It is a key of method, as in method={{"{name}": ...}}.'
    if name in (*_IN_METHOD, "method", "seed") and "overrides" in names:
        key = {"method": "method.name", "seed": "seed"}.get(name, f"method.{name}")
        return f' Give it in the job, or as overrides=["{key}=..."].'
    return one_of(name, names)


def not_on_windows(function: Function) -> Function:
    """Windows reads campaigns. It lacks the process groups, signals and locks to run one."""

    @wraps(function)
    def call(*args: object, **kwargs: object) -> object:
        try:
            import fcntl  # noqa: F401
        except ImportError:
            raise DistrelError(
                f"`{function.__name__}` needs Linux or macOS. On Windows, use WSL; without it only "
                f"these work, on a copy of a campaign: {', '.join(READERS)}."
            ) from None
        return function(*args, **kwargs)

    return cast(Function, call)
