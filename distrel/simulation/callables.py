"""Models given as Python objects: telling whether one has changed, and sending it elsewhere."""

import dis
import functools
import inspect
import numbers
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from distrel.errors import InputError

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_CHANGES = {"append", "extend", "insert", "pop", "clear", "update", "setdefault"}


def pack(function: Callable[..., Any]) -> bytes:
    """Pickle it, with the code of its own module, which a worker may be unable to import."""
    module = inspect.getmodule(getattr(function, "func", function))
    registered = cloudpickle.list_registry_pickle_by_value()
    if module is not None and _is_users(module) and module.__name__ not in registered:
        # If the module holds something that cannot be pickled, importing it may still work.
        with suppress(Exception):
            cloudpickle.register_pickle_by_value(module)
            try:
                return bytes(cloudpickle.dumps(function))
            finally:
                cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(
            f"model: the function cannot be sent to another process: {error}. Create that object "
            "inside the function, or run with workers=0 and no timeout."
        ) from None


def describe(function: Callable[..., Any]) -> bytes:
    """What decides the function's results, the same in every process.

    That is its code, the user's functions that it calls, and the plain data that they read.
    Whatever they may change themselves, such as a count of calls, is taken for bookkeeping.
    """
    return b"\0".join(_parts(function, set()))


def _parts(value: object, seen: set[int]) -> Iterator[bytes]:
    if isinstance(value, numbers.Number | str | bytes | PurePath | None):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, frozenset):
        yield from sorted(part for item in value for part in _parts(item, seen))
    elif isinstance(value, list | dict) and id(value) not in seen:
        seen.add(id(value))
        yield from _parts(tuple(value.items() if isinstance(value, dict) else value), seen)
    elif callable(value) and id(value) not in seen:
        seen.add(id(value))
        yield from _parts(_ingredients(value), seen)
    elif isinstance(value, CodeType):
        yield from _parts((value.co_code, value.co_names, value.co_consts), seen)


def _ingredients(function: Callable[..., Any]) -> tuple[object, ...]:
    if isinstance(function, functools.partial):
        return (function.func, function.args, *sorted(function.keywords.items()))
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if isinstance(function, MethodType):
        return _with_attributes(function.__func__, function.__self__)
    if isinstance(function, FunctionType) and not function.__code__.co_filename.startswith(
        _LIBRARIES
    ):
        code = function.__code__
        scope = dict(function.__globals__)
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is still empty.
                scope[variable] = cell.cell_contents
        read = _names(code, "LOAD_GLOBAL", "LOAD_DEREF") - _names(
            code, "STORE_GLOBAL", "STORE_DEREF"
        )
        defaults = (function.__defaults__, *sorted((function.__kwdefaults__ or {}).items()))
        return (code, defaults, *_fixed(code, (scope.get(variable) for variable in sorted(read))))
    if wrapped := getattr(function, "__wrapped__", None):
        return (name, wrapped)
    call = inspect.getattr_static(type(function), "__call__")
    return _with_attributes(call, function) if isinstance(call, FunctionType) else (name,)


def _with_attributes(method: Callable[..., Any], owner: object) -> tuple[object, ...]:
    if not isinstance(method, FunctionType):
        return (method,)
    code = method.__code__
    read = _names(code, "LOAD_ATTR", "LOAD_METHOD") - _names(code, "STORE_ATTR")
    attributes = (inspect.getattr_static(owner, name, None) for name in sorted(read))
    return (method, *_fixed(code, attributes))


def _fixed(code: CodeType, values: Iterable[object]) -> list[object]:
    """The values, less the lists and dictionaries if the code changes any such thing."""
    changes = _names(code, "STORE_SUBSCR") or _CHANGES & _names(code, "LOAD_ATTR", "LOAD_METHOD")
    return [value for value in values if not (changes and isinstance(value, list | dict))]


def _names(code: CodeType, *operations: str) -> set[str]:
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return names.union(*(_names(each, *operations) for each in inner))


def _is_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    return bool(file) and not str(file).startswith(_LIBRARIES) and module.__name__ in sys.modules
