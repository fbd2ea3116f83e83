import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from distrel.results.fragility import lognormal_fit

X = np.array([0.0, 0.5, 1, 2, 3, 5])


def sweep(x, pf, error=0.05):
    return [
        {"at": {"pga": a}, "pf": p, "interval": [p * (1 - error), min(p * (1 + error), 1)]}
        for a, p in zip(x, pf, strict=True)
    ]


@given(st.floats(0.8, 40), st.floats(0.25, 1))
def test_a_lognormal_curve_is_recovered_even_from_its_tail(median, dispersion):
    fit = lognormal_fit(sweep(X, stats.lognorm(dispersion, scale=median).cdf(X)))
    assert fit == pytest.approx({"median": median, "dispersion": dispersion}, rel=1e-4)


def test_it_is_the_fit_of_greatest_likelihood():
    x, pf = np.array([3.0, 4, 6, 9]), np.array([0.0224, 0.167, 0.8, 0.9986])

    def misfit(parameters):
        law = stats.lognorm(parameters[1], scale=parameters[0])
        return -np.sum(pf * law.logcdf(x) + (1 - pf) * law.logsf(x))

    best = optimize.minimize(misfit, [5, 0.3], method="Nelder-Mead").x
    assert list(lognormal_fit(sweep(x, pf)).values()) == pytest.approx(best, rel=1e-3)


def test_a_loose_bound_is_not_taken_for_zero():
    points = sweep(X, stats.lognorm(0.5, scale=1.5).cdf(X))
    points[2] |= {"pf": 0.0, "interval": [0.0, 0.44]}
    assert lognormal_fit(points) == pytest.approx({"median": 1.5, "dispersion": 0.5})


@pytest.mark.parametrize(
    "points",
    [
        sweep(X[1:], [0.9, 0.7, 0.3, 0.1, 0.01]),
        sweep(X[1:], [0.01, 0.45, 0.5, 0.5, 0.99]),
        sweep(X[1:], [0.3, 0.3, 0.3, 0.3, 0.31]),
        sweep(X[1:], [0, 0, 0, 1, 1]),
        sweep(X[1:] - 1, [0.01, 0.1, 0.3, 0.6, 0.9]),
        [point | {"at": point["at"] | {"b": 1}} for point in sweep([1, 2], [0.1, 0.6])],
        [{"at": {"pga": 1}, "pf": None, "interval": None}],
        [],
    ],
    ids=["falls", "plateau", "flat", "step", "negative", "grid", "unknown", "none"],
)
def test_other_sweeps_have_no_fit(points):
    assert lognormal_fit(points) is None
