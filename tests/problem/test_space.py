import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrel.errors import InputError
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.space import Space

MIXED = Space(
    {"a": Marginal("gumbel_r"), "b": Marginal("weibull_min", (2.0,)), "c": Marginal(lower=-1.0)},
    [("a", "b", 0.6), ("c", "a", -0.3)],
)


@given(pearson=st.floats(-0.5, 0.9), s=st.floats(0.05, 0.8), t=st.floats(0.3, 0.6))
def test_lognormal_pairs_match_their_closed_form(pearson, s, t):
    pair = {"a": Marginal("lognorm", (s,)), "b": Marginal("lognorm", (t,))}
    exact = math.log1p(pearson * math.sqrt(math.expm1(s * s) * math.expm1(t * t))) / (s * t)
    assert Space(pair, [("a", "b", pearson)]).factor[1, 0] == pytest.approx(exact, abs=1e-7)


def test_uniform_pairs_match_their_closed_form():
    space = Space(dict.fromkeys("ab", Marginal("uniform")), [("a", "b", 0.7)])
    assert space.factor[1, 0] == pytest.approx(2 * math.sin(math.pi * 0.7 / 6), abs=1e-7)


def test_samples_have_the_correlation_asked_for():
    x = MIXED.to_physical(np.random.default_rng(1).standard_normal((200_000, 3)))
    assert np.corrcoef(x.T)[[0, 0, 1], [1, 2, 2]] == pytest.approx([0.6, -0.3, 0], abs=0.008)


def test_the_transform_comes_back_and_ignores_the_company_of_a_point():
    u = np.random.default_rng(2).standard_normal((100, 3))
    x = MIXED.to_physical(u)
    assert MIXED.to_standard(x) == pytest.approx(u)
    assert np.array_equal([MIXED.to_physical(point) for point in u], x)


def test_it_survives_json():
    restored = Space.restore(json.loads(json.dumps(MIXED.describe())))
    assert (restored.names, restored.marginals) == (MIXED.names, MIXED.marginals)
    assert np.array_equal(restored.factor, MIXED.factor)


def test_contradicting_correlations_name_only_their_variables():
    pairs = [("a", "b", 0.1), ("b", "c", 0.9), ("c", "d", 0.9), ("b", "d", -0.9), ("d", "e", 0.1)]
    with pytest.raises(InputError, match="among b, c, d contradict"):
        Space(dict.fromkeys("abcde", Marginal()), pairs)


def test_an_unreachable_correlation_gives_the_range():
    # Two exponential variables are never more opposed than 1 - π²/6.
    with pytest.raises(InputError, match=r"a and b .* only -0\.645 to 1\.000"):
        Space(dict.fromkeys("ab", Marginal("expon")), [("a", "b", -0.8)])
