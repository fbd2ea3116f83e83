import json
import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import distrel

RESULT = distrel.Result("bar", "auto", 1, 88, 0, 0, 19, True, "tolerance", 3e-6, (2.9e-6, 3.2e-6))


@given(st.floats(-300, -0.001))
def test_beta_is_the_normal_quantile(exponent):
    pf = 10**exponent
    assert replace(RESULT, pf=pf).beta == pytest.approx(stats.norm.isf(pf), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("pf", [None, 0.0, 1.0, math.nan])
def test_json_is_strict_and_has_the_promised_keys(pf):
    result = replace(RESULT, pf=pf, cov=math.inf, sensitivity={"a": [math.nan]})
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (document["beta"], document["cov"], document["sensitivity"]) == (
        None,
        None,
        {"a": [None]},
    )
    promised = "pf beta interval cov calls failed_calls rounds converged stop_reason method seed"
    assert set(promised.split()) <= set(document)
    assert all(hasattr(result, key) for key in document)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "between 2.9e-06 and 3.2e-06 with 95%"),
        ({"warnings": ("Hm.",)}, "Read the warnings"),
        ({"interval": None, "method": "form"}, "form is an approximation"),
        ({"pf": 0.0, "interval": (0.0, 1e-9)}, "below 1e-09"),
        ({"converged": False, "stop_reason": "max_calls"}, "Not converged: the budget"),
        ({"converged": False, "stop_reason": "novel"}, "gave up (novel)"),
    ],
)
def test_the_summary_says_whether_to_trust_it(changes, words):
    assert words in replace(RESULT, **changes).summary


def test_names_stay_text_in_a_notebook_and_a_terminal():
    result = replace(RESULT, name="<b>\x1b[2J", warnings=("<script>",))
    assert "\x1b" not in repr(result)
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()


def test_calls_needed_is_shown_until_the_tolerance_is_met():
    result = replace(RESULT, calls_needed=4321)
    assert result.to_dict()["calls_needed"] == 4321
    assert "about 4,300 in all" in repr(replace(result, converged=False))
    assert "about" not in repr(result)


def test_what_matters_most_is_in_order_within_each_region():
    alphas = [{"a": 0.3, "b": -0.9, "c": 0.01}, {"a": 0.1, "b": 0.2, "c": -0.95}]
    regions = [{"design_point": {}, "share": 0.5, "alpha": alpha} for alpha in alphas]
    text = repr(replace(RESULT, regions=regions))
    assert "in region 1: b (alpha -0.90), a (alpha +0.30)\n" in text
    assert "in region 2: c (alpha -0.95), b (alpha +0.20), a (alpha +0.10)" in text
