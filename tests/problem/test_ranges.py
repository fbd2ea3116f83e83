"""Interval arithmetic against the values of the functions themselves."""

import numpy as np
import pytest

from distrel.problem.formulas.arithmetic import Call, evaluate, span
from distrel.problem.formulas.expression import Expression
from distrel.problem.formulas.operations import OPERATIONS

BOXES, POINTS = 400, 60
SPECIAL = [-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3]


def numbers(rng, *shape):
    """Of several sizes, and often at an edge, a pole or a whole exponent."""
    plain = rng.standard_normal(shape) * rng.choice([0.3, 1, 5], shape)
    return np.where(rng.random(shape) < 0.3, rng.choice(SPECIAL, shape), plain)


def box(rng):
    """Ranges, and values (points, boxes) in them."""
    low, high = np.sort(numbers(rng, 2, BOXES), axis=0)
    inside = low + rng.random((POINTS, BOXES)) * (high - low)
    inside[: POINTS // 2] = rng.choice([*SPECIAL, -99, 99], (POINTS // 2, BOXES))
    return (low, high), np.clip(inside, low, high)


def assert_enclosed(steps, boxes, exact):
    ranges = {name: ends for name, (ends, _) in boxes.items()}
    inside = {name: values.ravel() for name, (_, values) in boxes.items()}
    repeated = {name: np.tile(values, POINTS) for name, values in exact.items()}
    values = evaluate(steps, inside | repeated).reshape(POINTS, BOXES)
    low, high = span(steps, ranges, exact)
    with np.errstate(invalid="ignore"):
        slack = 1e-9 * (1 + np.abs(values))
        missed = (values < low - slack) | (values > high + slack)
    if len(steps) <= 4:  # NaN settles nothing, so it would pass for any function.
        missed |= np.isnan(low) | np.isnan(high)
    assert not (np.isfinite(values) & missed).any(), steps


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_range_holds_every_value_of_an_operation(name):
    rng, names = np.random.default_rng(0), "abc"[: OPERATIONS[name].arguments]
    for known in ["", *names[: len(names) * (len(names) > 1)]]:
        boxes = {each: box(rng) for each in names if each != known}
        exact = {each: numbers(rng, BOXES) for each in known}
        steps = (*names, Call(name, len(names)))
        if name == "where":
            steps = ("a", 0.5, Call("<", 2), *steps[1:])
        assert_enclosed(steps, boxes, exact)


def test_a_range_holds_every_value_of_random_formulas():
    rng = np.random.default_rng(1)

    def formula(depth):
        if not depth:
            return (str(rng.choice(["a", "b", "k"])),)
        count = OPERATIONS[name := str(rng.choice([*OPERATIONS, *"+-*/^" * 3]))].arguments
        parts = [formula(depth - 1 - (depth > 1) * rng.integers(2)) for _ in range(count)]
        if name == "where":
            parts[0] += (0.5, Call("<", 2))
        return (*sum(parts, ()), Call(name, count))

    for _ in range(150):
        steps = (*formula(3), "a", Call("+", 2))
        assert_enclosed(steps, {"a": box(rng), "b": box(rng)}, {"k": numbers(rng, BOXES)})


@pytest.mark.parametrize(
    ("text", "ends", "expected"),
    [
        ("acos(x)", (0.85, 1.05), (0, np.arccos(0.85))),
        ("asin(x)", (-2, 0.5), (-np.pi / 2, np.pi / 6)),
        ("sqrt(x)", (-2, -1), (np.nan, np.nan)),
        ("tan(x)", (1, 2), (-np.inf, np.inf)),
        ("tan(x)", (2, 4), (np.tan(2), np.tan(4))),
        ("x^-1", (-1, 2), (-np.inf, np.inf)),
        ("x^-2", (-1, 2), (0.25, np.inf)),
        ("x^1.5", (-1, 4), (0, 8)),
        ("sin(1 / x)", (-1, 1), (-1, 1)),
        ("atan2(x, -1)", (-1, 1), (-np.pi, np.pi)),
        ("where(x < 3, x, 10)", (1, 2), (1, 2)),
        ("where(x == 3, 0, x)", (1, 4), (0, 4)),
        ("where(x > 0, log(x), 7)", (-2, -1), (7, 7)),
    ],
)
def test_ranges_are_no_wider_than_they_need_be(text, ends, expected):
    found = span(Expression(text).steps, {"x": tuple(np.array([end], float) for end in ends)}, {})
    np.testing.assert_allclose(np.ravel(found), expected)
