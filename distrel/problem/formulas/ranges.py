"""Interval arithmetic: how low and how high a formula can be, given ranges for its names."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from distrel.arrays import Floats
from distrel.problem.formulas.arithmetic import Call, Steps, aligned, apply, evaluate, fold
from distrel.problem.formulas.operations import OPERATIONS, increasing
from distrel.problem.formulas.operations import Range as Range


def span(steps: Steps, ranges: Mapping[str, Range], exact: Mapping[str, Floats | float]) -> Range:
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
