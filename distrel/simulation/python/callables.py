"""Models given as Python objects: telling whether one has changed, and sending it elsewhere."""

import dis
import functools
import inspect
import numbers
import sys
import sysconfig
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath
from types import (
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import cloudpickle
import numpy as np

from distrel.errors import InputError

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_CHANGES = {"append", "extend", "insert", "pop", "clear", "update", "setdefault"}
_STORES = ("STORE_SUBSCR", "STORE_SLICE")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")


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
        yield b"" if value is np.ma.masked else value.tobytes()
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
        return (code, defaults, *_fixed({each: scope.get(each) for each in sorted(read)}, [code]))
    if wrapped := getattr(function, "__wrapped__", None):
        return (name, wrapped)
    call = inspect.getattr_static(type(function), "__call__")
    return _with_attributes(call, function) if isinstance(call, FunctionType) else (name,)


def _with_attributes(method: Callable[..., Any], owner: object) -> tuple[object, ...]:
    if not isinstance(method, FunctionType):
        return (method,)
    return (method, *_read_from(owner, [method.__code__]))


def _read_from(owner: object, codes: Sequence[CodeType], depth: int = 3) -> list[object]:
    """The owner's attributes that this code, or a method that it calls, may read and never sets."""
    codes = list(codes)
    found: dict[str, object] = {}
    for code in codes:
        for name in sorted(_names(code, *_ATTRIBUTE_LOADS) - found.keys()):
            value = inspect.getattr_static(owner, name, None)
            if isinstance(value, MemberDescriptorType):  # A slot.
                value = getattr(owner, name, None)
            found[name] = value = value.fget if isinstance(value, property) else value
            if isinstance(value, FunctionType):
                codes.append(value.__code__)
    stored = {name for code in codes for name in _names(code, "STORE_ATTR")}
    return _fixed({name: found[name] for name in found if name not in stored}, codes, depth - 1)


def _fixed(values: Mapping[str, object], codes: Sequence[CodeType], depth: int = 3) -> list[object]:
    """The values that the code leaves as they are, and what it reads from the user's objects."""
    changed, fixed = {name for code in codes for name in _changed_in_place(code)}, []
    for name, value in values.items():
        if not (name in changed and isinstance(value, list | dict | np.ndarray)):
            fixed.append(value)
        if depth and _holds_users_data(value):
            fixed += _read_from(value, codes, depth)
    return fixed


def _holds_users_data(value: object) -> bool:
    if isinstance(value, ModuleType):
        return _is_users(value)
    home = (value if isinstance(value, type) else type(value)).__module__
    module = sys.modules.get(home)
    plain = isinstance(value, SimpleNamespace | Namespace)
    return plain or home == "__main__" or module is None or _is_users(module)


def _changed_in_place(code: CodeType) -> set[str]:
    """The names in expressions such as `cache[key] = ...` and `self.log.append(...)`."""
    starts: dict[object, set[str]] = {}
    changes = set()
    for step in _steps(code):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", *_ATTRIBUTE_LOADS):
            starts.setdefault(start, set()).add(step.argval)
        if step.opname in _STORES or (step.opname in _ATTRIBUTE_LOADS and step.argval in _CHANGES):
            changes.add(start)
    return {name for start in changes for name in starts.get(start, ())}


def _names(code: CodeType, *operations: str) -> set[str]:
    return {step.argval for step in _steps(code) if step.opname in operations}


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _steps(constant)


def _is_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    return bool(file) and not str(file).startswith(_LIBRARIES) and module.__name__ in sys.modules
