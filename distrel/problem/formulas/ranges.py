"""Interval arithmetic: how low and how high a formula can be, given ranges for its names."""

from collections.abc import Mapping
from functools import reduce
from itertools import product
from typing import TypeAlias

import numpy as np

from distrel.arrays import Floats
from distrel.problem.formulas.arithmetic import Call, Steps, apply, evaluate, fold

Range: TypeAlias = tuple[Floats, Floats]
"""The lower and the upper ends. What is known exactly has the same object as both."""

_INCREASING = ("+", "min", "max", "positive", "exp", "sum", "mean")


def span(steps: Steps, ranges: Mapping[str, Range], exact: Mapping[str, Floats | float]) -> Range:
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
    if call.name in _INCREASING:
        return apply(call, lows), apply(call, highs)
    if call.name == "-":
        return lows[0] - highs[1], highs[0] - lows[1]
    if len(operands) > 2:
        return reduce(lambda *pair: _call(Call(call.name, 2), list(pair)), operands)
    values = [apply(call, list(corner)) for corner in product(*(_turns(call, r) for r in operands))]
    low, high = reduce(np.fmin, values), reduce(np.fmax, values)
    if call.name == "/" and lows[1] is not highs[1]:
        pole = (lows[1] <= 0) & (highs[1] >= 0)
        return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
    return low, high


def _turns(call: Call, operand: Range) -> list[Floats]:
    """The places in a range at which a function may be least or greatest."""
    low, high = operand
    if low is high:
        return [low]
    if call.name in ("*", "/"):
        return [low, high]
    if call.name in ("sin", "cos"):
        first = np.ceil(low / (np.pi / 2))
        return [low, high, *(np.minimum((first + k) * np.pi / 2, high) for k in range(4))]
    return [low, high, np.clip(0.0, low, high)]
