import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from distrel.problem.distributions import families
from distrel.problem.distributions.conditional import restore_variable
from tests.problem.variables import read_marginal

FAMILIES = [family for family in families.FAMILIES if family not in ("discrete", "categorical")]
Z = np.linspace(-8, 8, 33)
BELOW, ABOVE = special.ndtr(Z), special.ndtr(-Z)
LOG_BELOW, LOG_ABOVE = special.log_ndtr(Z), special.log_ndtr(-Z)


def marginal(distribution, **parameters):
    return read_marginal({"distribution": distribution, **parameters})


def by_moments(family, mean=10.0, std=2.0):
    bounds = {"lower": 0, "upper": 4 * mean} if family == "beta" else {}
    shape = {"xi": 0.1} if family == "gev" else {}
    return marginal(family, mean=mean, std=std, **bounds, **shape)


def integrated_moments(variable):
    low, middle, high = variable.to_physical(np.array([-7.5, 4, 7.5]))
    x = np.r_[np.linspace(low, middle, 4000, endpoint=False), np.linspace(middle, high, 4001)]
    density = np.exp(variable.log_pdf(x))
    total, mean = integrate.simpson([density, x * density], x=x)
    return total, mean, math.sqrt(integrate.simpson((x - mean) ** 2 * density, x=x))


@pytest.mark.parametrize(
    ("variable", "quantiles"),
    [
        (marginal("normal", mean=-5, cov=0.2), Z - 5),
        (marginal("lognormal", mean=2, cov=1), math.sqrt(2) * np.exp(math.sqrt(math.log(2)) * Z)),
        (marginal("gumbel", loc=1, scale=2), 1 - 2 * np.log(-LOG_BELOW)),
        (marginal("gumbel_min", loc=1, scale=2), 1 + 2 * np.log(-LOG_ABOVE)),
        (marginal("weibull", shape=2, scale=3), 3 * np.sqrt(-LOG_ABOVE)),
        (marginal("gamma", shape=1, scale=3), -3 * LOG_ABOVE),
        (marginal("exponential", rate=4), -LOG_ABOVE / 4),
        (marginal("beta", a=1, b=5), -np.expm1(LOG_ABOVE / 5)),
        (marginal("uniform", lower=0, upper=3), 3 * BELOW),
        (
            marginal("triangular", lower=0, mode=1, upper=2),
            np.where(Z < 0, np.sqrt(2 * BELOW), 2 - np.sqrt(2 * ABOVE)),
        ),
        (marginal("scipy:pareto", b=3, scale=2), 2 * ABOVE ** (-1 / 3)),
        (marginal("exponential", mean=1, lower=50), 50 - LOG_ABOVE),
    ],
    ids=lambda value: getattr(value, "family", ""),
)
def test_quantiles_are_exact_to_eight_standard_deviations(variable, quantiles):
    assert variable.to_physical(Z) == pytest.approx(quantiles, rel=1e-12, abs=1e-300)


# A double cannot hold a point that is 8 standard deviations into a uniform or shifted
# exponential variable apart from its bound.
@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"uniform", "exponential"}))
def test_the_transform_comes_back_from_both_tails(family):
    variable = by_moments(family)
    assert variable.to_standard(variable.to_physical(Z)) == pytest.approx(Z, abs=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
@given(mean=st.floats(1e-6, 1e9), cov=st.floats(0.01, 0.4))
def test_mean_and_std_describe_the_variable_itself(family, mean, cov):
    moments = integrated_moments(by_moments(family, mean, cov * mean))
    assert moments == pytest.approx((1, mean, cov * mean), rel=2e-4)


@pytest.mark.parametrize(("lower", "upper"), [(-1, 2), (0, np.inf), (-np.inf, -9), (9, 11)])
def test_truncation_agrees_with_scipy(lower, upper):
    variable = marginal("normal", mean=0, std=1, lower=lower, upper=upper)
    reference, z = stats.truncnorm(lower, upper), np.linspace(-4, 4, 9)
    x = variable.to_physical(z)
    assert x == pytest.approx(reference.ppf(special.ndtr(z)), rel=1e-9)
    assert variable.to_standard(x) == pytest.approx(z, abs=1e-7)
    assert variable.log_pdf(x) == pytest.approx(reference.logpdf(x))
    assert (variable.mean, variable.std) == pytest.approx((reference.mean(), reference.std()))


@pytest.mark.parametrize(
    "variable",
    [*map(by_moments, FAMILIES), marginal("gumbel", mean=10, std=2, lower=7, upper=20)],
    ids=lambda variable: variable.family,
)
def test_moving_keeps_the_family(variable):
    moved = variable.moved(10.3, 1.9)
    assert (moved.family, moved.lower) == (variable.family, variable.lower)
    assert integrated_moments(moved) == pytest.approx((1, 10.3, 1.9), rel=2e-4)


def test_a_point_outside_the_support_is_infinitely_far():
    assert by_moments("lognormal").to_standard(-1.0) == -np.inf
    cut = marginal("normal", mean=0, std=1, lower=-1, upper=1)
    assert cut.to_standard(np.array([-2.0, 2.0])).tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("variable", [*map(by_moments, FAMILIES), marginal("scipy:moyal")])
def test_points_far_beyond_any_use_stay_finite(variable):
    assert np.isfinite(variable.to_physical(np.array([-60.0, 60.0]))).all()


def test_it_survives_json_and_pickle():
    variable = marginal("gamma", mean=3, std=1, upper=9, unit="kN")
    assert restore_variable(variable.describe()) == pickle.loads(pickle.dumps(variable)) == variable
