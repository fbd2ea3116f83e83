import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distrel.errors import InputError
from distrel.problem.formulas.expression import Expression
from distrel.problem.limit_states import LimitStates

VALUES = {"a": 2.0, "b": 3.0, "lambda": 5.0, "µ": 7.0, "e1": 11.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a - b - 1", -2),
        ("2 * a^b + 1", 17),
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a^-1 / 2", 0.25),
        ("lambda * µ", 35),
        ("1e1 + e1 + .5 + 02", 23.5),
        ("min(b, a, 7) + MAX(a, b)", 5),
        ("atan2(a, -a) - pi", -math.pi / 4),
        ("a × b − 1", 5),
        ("expm1(a) + log1p(b) + erf(a / 4)", math.expm1(2) + math.log(4) + math.erf(0.5)),
        ("where(a < b, 1, 2) + where(a ≥ b, 10, 20) + where(a == 2, 100, 200)", 121),
        ("where(a > b, sqrt(a - b), -1)", -1),
        ("where(1 < a < b, 1, 0) + where(1 < b <= a, 10, 0)", 1),
        ("where(a > b and log(a - b) > 0, 1, 0) + where(a > b or not b != 3, 10, 0)", 10),
        ("a +\n  b", 5),
        ("+".join("a" * 500), 1000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_arithmetic(text, value):
    assert Expression(text)(VALUES) == pytest.approx(value)


def test_it_works_on_arrays_and_undefined_values_are_not_finite():
    expression = Expression("sqrt(x) / y + pi * 0")
    assert expression.names == ("x", "y")
    g = expression({"x": np.array([4.0, -1, 1]), "y": np.array([2.0, 1, 0])})
    np.testing.assert_array_equal(g, [1, np.nan, np.inf])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a - 9**9**9", "too large"),
        ("a + 1/0", "undefined"),
        ("a < b", "comparison"),
        ("where(a, 1, 2)", "stands first in where"),
        ("where(a < b, 1, 2) < 3", "stands first in where"),
        ("where(a = b, 1, 2)", "Compare with =="),
        ("where(a < b, 1)", "takes 3 arguments"),
        ("where(" + "not " * 2000 + "a < b, 1, 2)", "too deeply"),
        ("np.sqrt(a)", "plain function names"),
        ("open('x')", "not allowed"),
        ("a[b]", "whole number"),
        ("a[0, 1]", "whole number"),
        ("a[::0]", "step of 0"),
        ("2 * [a + b]", "round ones"),
        ("max(3)", "number for an array"),
        ("__import__(a)", "not a known function"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("log(a, 10)", "takes 1 argument"),
        ("hypot(a)", "at least 2"),
        ("sum(a, b)", "takes 1 argument"),
        ("min(*a, b)", "not plain arithmetic"),
        ("a // b", "not plain arithmetic"),
        ("0,5 - a", "decimals with a point"),
        ("2 a", r"every \*"),
        ("", "cannot read"),
        ("(" * 1000 + "a" + ")" * 1000, "cannot read|too deeply"),
        ("-" * 9000 + "a", "too deeply"),
        ("a+" * 6000 + "a", "longer than"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_not_arithmetic_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Expression(text)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*"ab92+-*/^(),. ", "min(", "exp(", "e", "where(a<", " not "]), max_size=9
    ).map("".join)
)
def test_any_text_is_either_refused_or_a_number(text):
    with contextlib.suppress(InputError):
        expression = Expression(text)
        assert expression(dict.fromkeys(expression.names, 2.0)).shape == ()


STRESS = np.array([[1.0, -5, 3, 2], [4, 0, -1, 6]])


def margins(text):
    states = LimitStates({"g": Expression(text)}, "series", ("strength",), {})
    return states.values(np.array([[10.0], [20.0]]), {"stress": STRESS})[:, 0].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("strength - max(abs(stress))", [5, 14]),
        ("min(strength - stress)", [7, 14]),
        ("sum(max(stress, 0, strength - 19))", [6, 12]),
        ("mean(stress[1:])", [0, 5 / 3]),
        ("stress[0] - stress[-1]", [-1, -2]),
        ("max(stress[1:] - stress[:-1])", [8, 7]),
        ("(2 * stress)[::2][1]", [6, -2]),
        ("max(strength)", [10, 20]),
        ("sum(where(stress > strength / 5, stress, 0))", [3, 6]),
    ],
)
def test_array_outputs_are_elementwise_until_reduced(text, expected):
    assert margins(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("strength - stress", r'limit_states.g.*4 values.*"min\(strength - stress\)"'),
        ("stress[4]", "index 4 is beyond an array of 4"),
        ("max(stress[5:])", "leaves nothing"),
        ("max(stress - stress[1:])", "arrays of 4 and 3"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        margins(text)
