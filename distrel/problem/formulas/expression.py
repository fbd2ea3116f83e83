"""Limit-state expressions: arithmetic over names, checked against an allow-list.

Python's parser supplies the tree, and nothing in it is ever executed. The tree becomes the steps
of `arithmetic`.
"""

import ast
import math
import re
import warnings
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

from distrel.arrays import Floats, Known
from distrel.errors import InputError, one_of
from distrel.problem.formulas.arithmetic import CONSTANTS as CONSTANTS
from distrel.problem.formulas.arithmetic import Call, Steps, evaluate, names_in, pick
from distrel.problem.formulas.operations import FUNCTIONS, REDUCTIONS

LONGEST = 10_000
NAME = r"[^\W\d]\w*"
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"

_ANY_NUMBER_OF_ARGUMENTS = ("hypot", "min", "max")
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_MISPLACED = "a comparison stands first in where, and only there, as in where(a < b, x, y)."
_WORD = re.compile(f"{NUMBER}|{NAME}")
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
)


class Expression:
    def __init__(self, text: str) -> None:
        self.text = text
        try:
            self.steps = _steps(text, *_parse(text))
        except (RecursionError, MemoryError):
            raise InputError("is nested too deeply. Move it into a Python model.") from None

    @property
    def names(self) -> tuple[str, ...]:
        """The variables and outputs that it needs."""
        return tuple(name for name in names_in(self.steps) if name not in CONSTANTS)

    def __call__(self, values: Known) -> Floats:
        """Not finite where the arithmetic is undefined or overflows."""
        return evaluate(self.steps, values)


@dataclass
class _Ready(ast.expr):
    """A node that is translated already."""

    step: float | Call
    operands: list[ast.expr]


def _steps(text: str, tree: ast.expr, words: dict[str, str]) -> Steps:
    # Visiting the last operand first, then reversing, gives postfix order without recursion.
    backwards: list[float | str | Call] = []
    waiting = [tree]
    while waiting:
        step, operands = _translate(waiting.pop(), words)
        backwards.append(step)
        waiting.extend(operands)
    steps: list[float | str | Call] = []
    for step in reversed(backwards):
        if isinstance(step, Call) and all(isinstance(s, float) for s in steps[-step.operands :]):
            if step.reduces or step.name == "[]":
                raise InputError(f"{text!r:.80} takes a number for an array. Name an output there.")
            steps[-step.operands :] = [float(evaluate((*steps[-step.operands :], step), {}))]
        else:
            steps.append(step)
        if isinstance(steps[-1], float) and not math.isfinite(steps[-1]):
            raise InputError(f"a constant part of {text!r:.80} is undefined or too large. Fix it.")
    return tuple(steps)


def _parse(text: str) -> tuple[ast.expr, dict[str, str]]:
    """The tree, in which each name and number is a stand-in, and the words that they stand for.

    The stand-ins let a variable be called `lambda`, and stop Python from rewriting a `µ`.
    """
    if len(text) > LONGEST:
        raise InputError(f"is longer than {LONGEST} characters. Move it into a Python model.")
    words: dict[str, str] = {}
    source = text.translate(_TYPOGRAPHY)
    compares = re.search("[<>=]", source)

    def stand_in(word: re.Match[str]) -> str:
        if compares and word[0] in ("and", "or", "not"):
            return f" {word[0]} "
        words[name := f"w{len(words)}"] = word[0]
        return f" {name} "

    source = " ".join(_WORD.sub(stand_in, source).split())
    if compares and "where" not in map(str.lower, words.values()):
        raise InputError(
            f"{text!r:.80} is a comparison. Write a margin, such as 'strength - stress': "
            "failure is where it is zero or less. To choose a value, write where(a < b, x, y)."
        )
    if re.search("(?<![<>=!])=(?!=)", source):
        raise InputError(f"{text!r:.80} has a single =. Compare with ==, <= or >=.")
    if stray := re.search(r"[^\w\s()\[\]:*/+,<>=-]", source.replace("!=", "")):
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


def _translate(node: ast.expr, words: dict[str, str]) -> tuple[float | str | Call, list[ast.expr]]:
    match node:
        case ast.Name(id=stand_in):
            word = words[stand_in]
            return (word if re.match(NAME, word) else float(word)), []
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return Call(_OPERATORS[type(operator)], 2), [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return Call(_OPERATORS[type(sign)]), [operand]
        case ast.Call(ast.Name(id=stand_in), arguments, []):
            call = _function(words[stand_in], len(arguments))
            if call.name == "where":
                return call, [_condition(arguments[0]), *arguments[1:]]
            return call, arguments
        case _Ready(step, operands):
            return step, operands
        case ast.Compare() | ast.BoolOp():
            raise InputError(_MISPLACED)
        case ast.Subscript(array, ast.Slice(start, stop, stride)):
            bounds = [_whole_number(p, words) if p else None for p in (start, stop, stride)]
            if bounds[2] == 0:
                raise InputError("has a slice with a step of 0. Leave the step out.")
            return pick(*bounds), [array]
        case ast.Subscript(array, index):
            return pick(_whole_number(index, words)), [array]
        case ast.List():
            raise InputError("has square brackets that index nothing. Group with round ones.")
        case ast.Tuple():
            raise InputError("has a comma outside a function. Write decimals with a point.")
    raise InputError("is not plain arithmetic. Use + - * / ^ and functions such as sqrt(x).")


def _condition(node: ast.expr) -> ast.expr:
    """Comparisons joined by and, or and not. As in Python, the first that settles it counts."""
    yes, no = _Ready(1.0, []), _Ready(0.0, [])

    def both(first: ast.expr, second: ast.expr) -> ast.expr:
        return _Ready(Call("where", 3), [first, second, no])

    def either(first: ast.expr, second: ast.expr) -> ast.expr:
        return _Ready(Call("where", 3), [first, yes, second])

    match node:
        case ast.Compare(left, signs, others):
            pairs = zip(signs, pairwise([left, *others]), strict=True)
            parts: list[ast.expr] = [_Ready(Call(_OPERATORS[type(s)], 2), [*p]) for s, p in pairs]
            return reduce(both, parts)
        case ast.BoolOp(word, conditions):
            join = both if isinstance(word, ast.And) else either
            return reduce(join, map(_condition, conditions))
        case ast.UnaryOp(ast.Not(), condition):
            return _Ready(Call("where", 3), [_condition(condition), no, yes])
    raise InputError(_MISPLACED)


def _whole_number(node: ast.expr, words: dict[str, str]) -> int:
    match node:
        case ast.Name(id=stand_in) if re.fullmatch("[0-9]{1,9}", words[stand_in]):
            return int(words[stand_in])
        case ast.UnaryOp(ast.USub(), ast.Name() as number):
            return -_whole_number(number, words)
    raise InputError("an index must be one whole number, as in stress[0] or stress[10:20].")


def _function(name: str, count: int) -> Call:
    call = Call(name.lower(), count)
    if call.name not in FUNCTIONS | REDUCTIONS:
        raise InputError(f"{name} is not a known function.{one_of(name, FUNCTIONS | REDUCTIONS)}")
    takes = FUNCTIONS[call.name].arguments if call.name in FUNCTIONS else 1
    many = call.name in _ANY_NUMBER_OF_ARGUMENTS
    if count != takes and not (many and count > 2) and not call.reduces:
        wanted = "at least 2 arguments" if many else f"{takes} argument{'s' * (takes > 1)}"
        raise InputError(f"{name} takes {wanted}, not {count}.")
    return call
