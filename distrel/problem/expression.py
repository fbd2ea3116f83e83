"""Limit-state expressions: arithmetic over names, checked against an allow-list.

Python's parser supplies the tree, and nothing in it is ever executed. The tree becomes a list of
steps for a stack machine whose only operations are the NumPy functions named here.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.files.text import one_of

LONGEST = 10_000
NAME = r"[^\W\d]\w*"
CONSTANTS = {"pi": math.pi}

FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "degrees": np.degrees,
    "radians": np.radians,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
}
_ANY_NUMBER_OF_ARGUMENTS = ("hypot", "min", "max")
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_WORD = re.compile(rf"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|{NAME}")
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*"})

Step = float | str | tuple[np.ufunc, int]
"""Push a number, push a name's value, or apply a function to the top so many values."""


class Expression:
    def __init__(self, text: str) -> None:
        self.text = text
        self._steps = _compile(text)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables and outputs that it needs."""
        named = (step for step in self._steps if isinstance(step, str))
        return tuple(name for name in dict.fromkeys(named) if name not in CONSTANTS)

    def __call__(self, values: Mapping[str, Floats | float]) -> Floats:
        """Not finite where the arithmetic is undefined or overflows."""
        known = {**CONSTANTS, **values}
        stack: list[Any] = []
        for step in self._steps:
            if isinstance(step, tuple):
                function, count = step
                stack[-count:] = [_apply(function, stack[-count:])]
            else:
                stack.append(np.asarray(known[step] if isinstance(step, str) else step, float))
        return np.asarray(stack[0])


def _apply(function: Callable[..., Any], arguments: list[Any]) -> Any:
    with np.errstate(all="ignore"):
        return function(arguments[0]) if len(arguments) == 1 else reduce(function, arguments)


def _compile(text: str) -> list[Step]:
    tree, words = _parse(text)
    # Visiting the last operand first, then reversing, gives postfix order without recursion.
    backwards: list[Step] = []
    waiting = [tree]
    while waiting:
        step, operands = _translate(waiting.pop(), words)
        backwards.append(step)
        waiting.extend(operands)
    steps: list[Step] = []
    for step in reversed(backwards):
        if isinstance(step, tuple) and all(isinstance(s, float) for s in steps[-step[1] :]):
            steps[-step[1] :] = [float(_apply(step[0], steps[-step[1] :]))]
        else:
            steps.append(step)
        if isinstance(steps[-1], float) and not math.isfinite(steps[-1]):
            raise InputError(f"a constant part of {text!r:.80} is undefined or too large. Fix it.")
    return steps


def _parse(text: str) -> tuple[ast.expr, dict[str, str]]:
    """The tree, in which each name and number is a stand-in, and the words that they stand for.

    The stand-ins let a variable be called `lambda`, and stop Python from rewriting a `µ`.
    """
    if len(text) > LONGEST:
        raise InputError(f"is longer than {LONGEST} characters. Move it into a Python model.")
    words: dict[str, str] = {}

    def stand_in(word: re.Match[str]) -> str:
        words[name := f"w{len(words)}"] = word[0]
        return f" {name} "

    source = " ".join(_WORD.sub(stand_in, text.translate(_TYPOGRAPHY)).split())
    if re.search("[<>=≤≥]", source):
        raise InputError(
            f"{text!r:.80} is a comparison. Write a margin, such as 'strength - stress': "
            "failure is where it is zero or less."
        )
    if stray := re.search(r"[^\w\s()*/+,-]", source):
        raise InputError(
            f"{stray[0]!r} is not allowed. Use numbers, names, + - * / ^, round brackets, "
            "and plain function names such as sqrt."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body, words
    except SyntaxError:
        raise InputError(
            f"cannot read {text!r:.80}. Check the brackets, and write every * of a product."
        ) from None
    except (RecursionError, MemoryError):
        raise InputError("is nested too deeply. Move it into a Python model.") from None


def _translate(node: ast.expr, words: dict[str, str]) -> tuple[Step, list[ast.expr]]:
    match node:
        case ast.Name(id=stand_in):
            word = words[stand_in]
            return (word if re.match(NAME, word) else float(word)), []
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return (_OPERATORS[type(operator)], 2), [left, right]
        case ast.UnaryOp(sign, operand):
            return (_OPERATORS[type(sign)], 1), [operand]
        case ast.Call(ast.Name(id=stand_in), arguments, []):
            return (_function(words[stand_in], len(arguments)), len(arguments)), arguments
        case ast.Tuple():
            raise InputError("has a comma outside a function. Write decimals with a point.")
    raise InputError("is not plain arithmetic. Use + - * / ^ and functions such as sqrt(x).")


def _function(name: str, count: int) -> np.ufunc:
    function = FUNCTIONS.get(name.lower())
    if function is None:
        raise InputError(f"{name} is not a known function.{one_of(name, FUNCTIONS)}")
    many = name.lower() in _ANY_NUMBER_OF_ARGUMENTS
    if count != function.nin and not (many and count > 2):
        wanted = "at least 2 arguments" if many else ("1 argument", "2 arguments")[function.nin - 1]
        raise InputError(f"{name} takes {wanted}, not {count}.")
    return function
