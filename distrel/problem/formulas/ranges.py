"""Interval arithmetic: how low and how high a formula can be, given ranges for its names."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from distrel.arrays import Floats
from distrel.problem.formulas.arithmetic import Call, Steps, aligned, apply, evaluate, fold
from distrel.problem.formulas.operations import OPERATIONS, increasing
from distrel.problem.formulas.operations import Range as Range


def span(
    steps: Steps,
    ranges: Mapping[str, Range],
    exact: Mapping[str, Floats | float],
    held: bool = False,
) -> Range:
    """The range of a formula over the part of the `ranges` in which it is defined.

    It is NaN where an argument lies wholly outside its function's domain. If `held`, such an
    argument is moved to the domain's edge instead, unless it follows from `exact` names alone.
    """

    def leaf(step: float | str) -> Range:
        if isinstance(step, str) and step in ranges:
            return ranges[step]
        value = evaluate((step,), exact)
        return value, value

    with np.errstate(all="ignore"):
        return fold(steps, leaf, lambda call, operands: _call(call, operands, held))


def evaluate_held(
    steps: Steps, estimates: Mapping[str, Floats], exact: Mapping[str, Floats | float]
) -> Floats:
    """A formula's value, with each argument that uses the `estimates` held inside its domain.

    An estimate of a cosine may exceed 1, though the cosine never does.
    """

    def leaf(step: float | str) -> tuple[Floats, bool]:
        return evaluate((step,), estimates if step in estimates else exact), step in estimates

    def call(step: Call, operands: list[tuple[Floats, bool]]) -> tuple[Floats, bool]:
        values, operation = [value for value, _ in operands], OPERATIONS.get(step.name)
        if operands[0][1] and operation and operation.domain:
            first, *others = aligned(values)
            values = [np.clip(first, *operation.domain(*((v, v) for v in others))), *others]
        return apply(step, values), any(estimated for _, estimated in operands)

    with np.errstate(all="ignore"):
        return fold(steps, leaf, call)[0]


def _call(call: Call, operands: list[Range], held: bool) -> Range:
    lows, highs = (list(ends) for ends in zip(*operands, strict=True))
    if all(low is high for low, high in operands):
        value = apply(call, lows)
        return value, value
    if call.reduces or call.name == "[]":
        return increasing(lambda array: apply(call, [array]), operands[0])
    operation = OPERATIONS[call.name]
    if len(operands) > operation.arguments:
        return reduce(lambda *pair: _call(Call(call.name, 2), list(pair), held), operands)
    first, *others = (
        (a, a if low is high else b)
        for a, b, (low, high) in zip(aligned(lows), aligned(highs), operands, strict=True)
    )
    if operation.domain and first[0] is not first[1]:
        least, most = operation.domain(*others)
        outside = not held and (first[1] < least) | (first[0] > most)
        low, high = (np.where(outside, np.nan, np.clip(end, least, most)) for end in first)
        first = low, high
    return operation.rule(operation.function, first, *others)
