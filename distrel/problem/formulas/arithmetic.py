"""Formulas as steps of a stack machine, whose only operations are those of `operations`.

A value is a number, one number a point (points,), or an array a point (points, length). In interval
arithmetic it is a `Range` of those.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from distrel.arrays import Floats, Integers, Known
from distrel.errors import InputError
from distrel.problem.formulas.operations import OPERATIONS, REDUCTIONS, increasing
from distrel.problem.formulas.operations import Range as Range

CONSTANTS = {"pi": math.pi}


class Call(NamedTuple):
    """Replaces the top so many values of the stack by a function of them."""

    name: str
    operands: int = 1
    index_or_slice: tuple[int | None, ...] = ()
    """Of the function "[]"."""

    @property
    def reduces(self) -> bool:
        return self.operands == 1 and self.name in REDUCTIONS

    @property
    def place(self) -> int | slice:
        first, *rest = self.index_or_slice
        return slice(first, *rest) if rest else int(first or 0)


Steps: TypeAlias = tuple[float | str | Call, ...]
"""Each pushes a number, pushes a name's value, or calls a function."""
Value = TypeVar("Value")


def pick(*index_or_slice: int | None) -> Call:
    return Call("[]", 1, index_or_slice)


def fold(
    steps: Steps, leaf: Callable[[float | str], Value], call: Callable[[Call, list[Value]], Value]
) -> Value:
    """Run the steps in any kind of arithmetic."""
    stack: list[Value] = []
    for step in steps:
        if isinstance(step, Call):
            stack[-step.operands :] = [call(step, stack[-step.operands :])]
        else:
            stack.append(leaf(step))
    return stack[0]


def evaluate(steps: Steps, values: Known) -> Floats:
    """Not finite where the arithmetic is undefined or overflows."""

    def leaf(step: float | str) -> Floats:
        if isinstance(step, str):
            return np.asarray(values[step] if step in values else CONSTANTS[step], float)
        return np.asarray(step)

    with np.errstate(all="ignore"):
        return fold(steps, leaf, apply)


def apply(call: Call, operands: list[Floats]) -> Floats:
    first = operands[0]
    if call.reduces:  # A model's array of one value arrives as a number.
        return np.asarray(REDUCTIONS[call.name](first, axis=1) if first.ndim == 2 else first)
    if call.name == "[]":
        return _picked(first if first.ndim == 2 else first.reshape(-1, 1), call.place)
    operation, operands = OPERATIONS[call.name], aligned(operands)
    if len(operands) > operation.arguments:
        return np.asarray(reduce(operation.function, operands))
    return np.asarray(operation.function(*operands))


def aligned(operands: list[Floats]) -> list[Floats]:
    """The operands in shapes that broadcast: beside an array, a number a point is a column."""
    if lengths := {operand.shape[1] for operand in operands if operand.ndim == 2}:
        if len(lengths - {1}) > 1:
            raise InputError(
                f"it combines arrays of {max(lengths):,} and {min(lengths - {1}):,} values. "
                "Slice them to one length, or reduce each first."
            )
        return [value[:, None] if value.ndim == 1 else value for value in operands]
    return operands


def rows_of(known: Known, rows: Integers | slice) -> dict[str, Floats | float]:
    return {name: v[rows] if isinstance(v, np.ndarray) else v for name, v in known.items()}


def names_in(steps: Steps) -> tuple[str, ...]:
    return tuple(dict.fromkeys(step for step in steps if isinstance(step, str)))


def restore(steps: Iterable[Any]) -> Steps:
    """From JSON, which has turned each call into a list."""
    return tuple(
        Call(step[0], step[1], tuple(step[2])) if isinstance(step, list | tuple) else step
        for step in steps
    )


def spell(steps: Steps) -> str:
    """As a user would write it, but with brackets around every operator."""

    def call(step: Call, operands: list[str]) -> str:
        if step.name == "[]":
            parts = ("" if part is None else str(part) for part in step.index_or_slice)
            return f"{operands[0]}[{':'.join(parts).removesuffix(':')}]"
        if step.name.isalnum():
            return f"{step.name}({', '.join(operands)})"
        return f"({operands[0]} {step.name} {operands[1]})"

    return fold(steps, str, call)


def _picked(array: Floats, place: int | slice) -> Floats:
    length = array.shape[1]
    if isinstance(place, int) and not -length <= place < length:
        raise InputError(
            f"the index {place} is beyond an array of {length:,}. Indices start from 0."
        )
    if isinstance(place, slice) and not range(length)[place]:
        raise InputError(f"a slice leaves nothing of an array of {length:,}. Widen it.")
    return array[:, place]


def span(steps: Steps, ranges: Mapping[str, Range], exact: Known) -> Range:
    """The range of a formula over the part of the `ranges` in which it is defined.

    It is NaN where an argument lies wholly outside its function's domain.
    """

    def leaf(step: float | str) -> Range:
        if isinstance(step, str) and step in ranges:
            return ranges[step]
        value = evaluate((step,), exact)
        return value, value

    with np.errstate(all="ignore"):
        return fold(steps, leaf, _call)


def _call(call: Call, operands: list[Range]) -> Range:
    lows, highs = (list(ends) for ends in zip(*operands, strict=True))
    if all(low is high for low, high in operands):
        value = apply(call, lows)
        return value, value
    if call.reduces or call.name == "[]":
        return increasing(lambda array: apply(call, [array]), operands[0])
    operation = OPERATIONS[call.name]
    if len(operands) > operation.arguments:
        return reduce(lambda *pair: _call(Call(call.name, 2), list(pair)), operands)
    first, *others = (
        (a, a if low is high else b)
        for a, b, (low, high) in zip(aligned(lows), aligned(highs), operands, strict=True)
    )
    if operation.domain and first[0] is not first[1]:
        least, most = operation.domain(*others)
        outside = (first[1] < least) | (first[0] > most)
        low, high = (np.where(outside, np.nan, np.clip(end, least, most)) for end in first)
        first = low, high
    return operation.rule(operation.function, first, *others)
