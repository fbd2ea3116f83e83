"""Models given as Python objects: telling whether one has changed, and sending it elsewhere."""

import dataclasses
import dis
import functools
import inspect
import io
import numbers
import re
import sys
import sysconfig
import types
from argparse import Namespace
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from enum import Enum
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from distrel.errors import InputError

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_CHANGES = {"append", "extend", "insert", "pop", "clear", "update", "setdefault"}
_SET_CHANGES = {*_CHANGES, "add", "discard", "remove"}
_STORES = ("STORE_SUBSCR", "STORE_SLICE")
_NAME_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF")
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
                return _pickled(function)
            finally:
                cloudpickle.unregister_pickle_by_value(module)
    try:
        return _pickled(function)
    except Exception as error:
        raise InputError(
            f"model: the function cannot be sent to another process: {error}. Create that object "
            "inside the function, or run with workers=0 and no timeout."
        ) from None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Python 3.14 evaluates annotations now, and only a type checker may know their names."""
        try:
            return super().reducer_override(value)
        except NameError:
            if sys.version_info >= (3, 14):
                from annotationlib import Format, get_annotations

                lazy = value.__annotate__
                value.__annotations__ = get_annotations(value, format=Format.STRING)
                try:
                    return super().reducer_override(value)
                finally:
                    value.__annotate__ = lazy
            raise


def _pickled(function: Callable[..., Any]) -> bytes:
    _Pickler(file := io.BytesIO()).dump(function)
    return file.getvalue()


def describe(function: Callable[..., Any], complete: bool = True) -> bytes:
    """What decides the function's results, the same in every process of one version of Python.

    That is its code, the user's functions that it calls, and the plain data that they read.
    Whatever they may change themselves, such as a count of calls, is taken for bookkeeping.
    Unless `complete`, it is what version 0.1 recorded, which passed over some kinds of value.
    """
    return b"\0".join(_parts(function, set(), complete))


def _parts(value: object, seen: set[int], complete: bool) -> Iterator[bytes]:
    inner: tuple[object, ...] = ()
    if isinstance(value, numbers.Number | str | bytes | PurePath | None):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield b"" if value is np.ma.masked else value.tobytes()
        inner = (value.dtype.str, value.shape) * complete
    elif isinstance(value, tuple):
        inner = (len(value),) * complete + tuple(value)
    elif isinstance(value, frozenset):
        yield from sorted(part for item in value for part in _parts(item, seen, complete))
    elif isinstance(value, list | dict) and id(value) not in seen:
        seen.add(id(value))
        inner = (tuple(value.items() if isinstance(value, dict) else value),)
    elif callable(value) and id(value) not in seen:
        seen.add(id(value))
        inner = (_ingredients(value),)
    elif isinstance(value, CodeType) and complete:
        # Variables are passed by name, and the bytecode only numbers the parameters.
        names = value.co_names, value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        inner = (value.co_code, value.co_exceptiontable, names, _spelt(value.co_consts))
    elif isinstance(value, CodeType):
        inner = (value.co_code, value.co_names, value.co_consts)
    elif complete and not callable(value):
        inner = _content(value)
    for item in inner:
        yield from _parts(item, seen, complete)


def _spelt(constant: object) -> object:
    """Of any kind, since each Python adds some: 3.14 keeps slices among a function's constants."""
    if isinstance(constant, tuple):
        return tuple(map(_spelt, constant))
    if isinstance(constant, frozenset):
        return tuple(sorted(map(repr, constant)))
    return constant if isinstance(constant, CodeType) else _text(constant)


def _content(value: Any) -> tuple[object, ...]:
    """Of other data. There is none for an object that only has an identity, such as a file."""
    if isinstance(value, set):
        return (frozenset(value),)
    if isinstance(value, types.MappingProxyType):
        return tuple(value.items())
    if isinstance(value, np.ndarray):
        return tuple(value.flat)
    if hasattr(type(value), "to_numpy"):  # A data frame, or one of its columns.
        return (tuple(getattr(value, "columns", ())), value.to_numpy())
    is_fixed = isinstance(value, Hashable) and type(value).__eq__ is not object.__eq__
    if is_fixed and dataclasses.is_dataclass(value):
        return tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    return (_text(value),) if is_fixed or isinstance(value, Enum | slice) else ()


def _text(value: object) -> str:
    text = repr(value)
    return text if isinstance(value, str | bytes) else re.sub(r" at 0x\w+", "", text)


def _ingredients(function: Callable[..., Any]) -> tuple[object, ...]:
    if isinstance(function, functools.partial):
        return (function.func, function.args, *sorted(function.keywords.items()))
    name = getattr(function, "__qualname__", type(function).__qualname__)
    if isinstance(function, MethodType):
        return _with_attributes(function.__func__, function.__self__)
    code = function.__code__ if isinstance(function, FunctionType) else None
    if code and not code.co_filename.startswith(_LIBRARIES):
        scope = dict(function.__globals__)
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is still empty.
                scope[variable] = cell.cell_contents
        read = _names(code, *_NAME_LOADS) - _names(code, "STORE_GLOBAL", "STORE_DEREF")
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
            if isinstance(value, types.MemberDescriptorType):  # A slot.
                value = getattr(owner, name, None)
            found[name] = value = value.fget if isinstance(value, property) else value
            if isinstance(value, FunctionType):
                codes.append(value.__code__)
    stored = {name for code in codes for name in _names(code, "STORE_ATTR")}
    return _fixed({name: found[name] for name in found if name not in stored}, codes, depth - 1)


def _fixed(values: Mapping[str, object], codes: Sequence[CodeType], depth: int = 3) -> list[object]:
    """The values that the code leaves as they are, and what it reads from the user's objects."""
    changed = {name for code in codes for name in _changed_in_place(code, _CHANGES)}
    changed_sets = {name for code in codes for name in _changed_in_place(code, _SET_CHANGES)}
    fixed = []
    for name, value in values.items():
        is_table = isinstance(value, list | dict | np.ndarray) or hasattr(type(value), "to_numpy")
        if not (name in changed_sets if isinstance(value, set) else name in changed and is_table):
            fixed.append(value)
        if depth and _holds_users_data(value):
            fixed += _read_from(value, codes, depth)
    return fixed


def _holds_users_data(value: object) -> bool:
    if isinstance(value, ModuleType):
        return _is_users(value)
    home = (value if isinstance(value, type) else type(value)).__module__
    module = sys.modules.get(home)
    plain = isinstance(value, types.SimpleNamespace | Namespace)
    return plain or home == "__main__" or module is None or _is_users(module)


def _changed_in_place(code: CodeType, methods: set[str]) -> set[str]:
    """The names in expressions such as `cache[key] = ...` and `self.log.append(...)`."""
    starts: dict[object, set[str]] = {}
    changes = set()
    for step in _steps(code):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname in (*_NAME_LOADS, *_ATTRIBUTE_LOADS):
            starts.setdefault(start, set()).add(step.argval)
        if step.opname in _STORES or (step.opname in _ATTRIBUTE_LOADS and step.argval in methods):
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
