"""The functions and operators of formulas, each with its domain and its rule for ranges.

A rule bounds a function over a box of arguments inside the domain, as in the interval arithmetic
of Moore (1966), but without outward rounding. A comparison gives 1 if it holds and 0 if not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import scipy

from distrel.arrays import Floats

Range: TypeAlias = tuple[Floats, Floats]
"""The lower and the upper ends. What is known exactly has the same object as both."""
Function: TypeAlias = Callable[..., Any]


@dataclass(frozen=True)
class Operation:
    function: Function
    rule: Callable[..., Range]
    """Takes the function and a `Range` for each argument."""
    arguments: int = 1
    domain: Callable[..., tuple[Any, Any]] | None = None
    """The ends of the first argument, given a `Range` for each of the others."""


def increasing(f: Function, *ranges: Range) -> Range:
    """The rule for a function that falls with none of its arguments."""
    return f(*(low for low, _ in ranges)), f(*(high for _, high in ranges))


def _decreasing(f: Function, x: Range) -> Range:
    return f(x[1]), f(x[0])


def _difference(f: Function, a: Range, b: Range) -> Range:
    """Rises with the first argument, and falls with the second."""
    return f(a[0], b[1]), f(a[1], b[0])


def _reverse_difference(f: Function, a: Range, b: Range) -> Range:
    return f(a[1], b[0]), f(a[0], b[1])


def _extremes(f: Function, *places: list[Floats]) -> Range:
    values = [f(*corner) for corner in product(*places)]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _corners(f: Function, *ranges: Range) -> Range:
    """Monotonic in each argument, in a direction that may depend on the others."""
    return _extremes(f, *([a] if a is b else [a, b] for a, b in ranges))


def _turns_at_zero(f: Function, *ranges: Range) -> Range:
    """As `_corners`, but on each side of zero."""
    return _extremes(f, *([a] if a is b else [a, b, np.clip(0.0, a, b)] for a, b in ranges))


def _widened(ends: Range, where: Any, size: float = np.inf) -> Range:
    return np.where(where, -size, ends[0]), np.where(where, size, ends[1])


def _quotient(f: Function, a: Range, b: Range) -> Range:
    ends = _corners(f, a, b)
    return ends if b[0] is b[1] else _widened(ends, (b[0] <= 0) & (b[1] >= 0))


def _power(f: Function, base: Range, exponent: Range) -> Range:
    """A negative base has a pole at zero for an odd negative exponent, and powers of either sign
    if the exponent is open."""
    unbounded = base[0] < 0
    if exponent[0] is exponent[1]:
        unbounded = unbounded & (base[1] >= 0) & (exponent[0] < 0) & (exponent[0] % 2 == 1)
    return _widened(_turns_at_zero(f, base, exponent), unbounded)


def _bases(exponent: Range) -> tuple[Floats, float]:
    """Only a whole exponent takes a negative base."""
    return np.where(np.floor(exponent[1]) >= exponent[0], -np.inf, 0.0), np.inf


def _wave(f: Function, x: Range) -> Range:
    low, high = x
    first = np.ceil(low / (np.pi / 2))
    turns = [np.minimum((first + k) * np.pi / 2, high) for k in range(4)]
    return _widened(_extremes(f, [low, high, *turns]), high - low >= 2 * np.pi, 1.0)


def _tangent(f: Function, x: Range) -> Range:
    low, high = increasing(f, x)
    # Within one period, it is lower after a pole than before.
    return _widened((low, high), (x[1] - x[0] >= np.pi) | (low > high))


def _angle(f: Function, y: Range, x: Range) -> Range:
    """The angle jumps from π to -π across the negative x axis, even from 0.0 to -0.0."""
    across = (y[0] is not y[1]) & (y[1] >= 0) & ((y[0] < 0) | (y[1] == 0))
    return _widened(_turns_at_zero(f, y, x), across & (x[0] < 0), np.pi)


def _comparison(holds: np.ufunc) -> Function:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))


def _equality(f: Function, a: Range, b: Range) -> Range:
    """The ends that lie farthest apart are unequal if any are, and the nearest equal if any are."""
    nearest = np.clip(b[0], *a)
    values = [f(a[0], b[1]), f(a[1], b[0]), f(nearest, np.clip(nearest, *b))]
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _where(condition: Floats, a: Floats, b: Floats) -> Floats:
    """The branch that is not taken may be undefined."""
    return np.where(np.isnan(condition), np.nan, np.where(condition, a, b))


def _either_branch(f: Function, condition: Range, a: Range, b: Range) -> Range:
    low = _corners(f, condition, (a[0], a[0]), (b[0], b[0]))[0]
    return low, _corners(f, condition, (a[1], a[1]), (b[1], b[1]))[1]


FUNCTIONS = {
    "abs": Operation(np.abs, _turns_at_zero),
    "sign": Operation(np.sign, increasing),
    "sqrt": Operation(np.sqrt, increasing, domain=lambda: (0.0, np.inf)),
    "exp": Operation(np.exp, increasing),
    "expm1": Operation(np.expm1, increasing),
    "log": Operation(np.log, increasing, domain=lambda: (0.0, np.inf)),
    "ln": Operation(np.log, increasing, domain=lambda: (0.0, np.inf)),
    "log10": Operation(np.log10, increasing, domain=lambda: (0.0, np.inf)),
    "log1p": Operation(np.log1p, increasing, domain=lambda: (-1.0, np.inf)),
    "erf": Operation(lambda x: scipy.special.erf(x), increasing),  # SciPy loads on first use.
    "sin": Operation(np.sin, _wave),
    "cos": Operation(np.cos, _wave),
    "tan": Operation(np.tan, _tangent),
    "asin": Operation(np.arcsin, increasing, domain=lambda: (-1.0, 1.0)),
    "acos": Operation(np.arccos, _decreasing, domain=lambda: (-1.0, 1.0)),
    "atan": Operation(np.arctan, increasing),
    "atan2": Operation(np.arctan2, _angle, 2),
    "sinh": Operation(np.sinh, increasing),
    "cosh": Operation(np.cosh, _turns_at_zero),
    "tanh": Operation(np.tanh, increasing),
    "degrees": Operation(np.degrees, increasing),
    "radians": Operation(np.radians, increasing),
    "hypot": Operation(np.hypot, _turns_at_zero, 2),
    "min": Operation(np.minimum, increasing, 2),
    "max": Operation(np.maximum, increasing, 2),
    "where": Operation(_where, _either_branch, 3),
}
COMPARISONS = {
    "<": Operation(_comparison(np.less), _reverse_difference, 2),
    "<=": Operation(_comparison(np.less_equal), _reverse_difference, 2),
    ">": Operation(_comparison(np.greater), _difference, 2),
    ">=": Operation(_comparison(np.greater_equal), _difference, 2),
    "==": Operation(_comparison(np.equal), _equality, 2),
    "!=": Operation(_comparison(np.not_equal), _equality, 2),
}
OPERATIONS = {
    **FUNCTIONS,
    **COMPARISONS,
    "+": Operation(np.add, increasing, 2),
    "-": Operation(np.subtract, _difference, 2),
    "*": Operation(np.multiply, _corners, 2),
    "/": Operation(np.divide, _quotient, 2),
    "^": Operation(np.power, _power, 2, _bases),
    "negative": Operation(np.negative, _decreasing),
    "positive": Operation(np.positive, increasing),
}
REDUCTIONS: dict[str, Function] = {"min": np.min, "max": np.max, "sum": np.sum, "mean": np.mean}
"""Of an array. Each is `increasing`."""
