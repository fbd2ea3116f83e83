"""One value of 1e20 must not drown the others."""

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks import runaway
from distrel.emulators.scaling import scaled
from distrel.surrogate.margins import Surrogate
from tests.methods.problems import holds, run

QUICK = ("growth", "collapse-history")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in runaway.PROBLEMS]
)
def test_it_converges_to_the_true_pf(name):
    problem = runaway.PROBLEMS[name]()
    done = problem.solve(2, batch=8, max_calls=150)
    assert done.converged
    assert done.estimate.pf == pytest.approx(problem.pf, rel=0.05)


def test_a_strain_that_is_rounding_error_until_it_yields_has_not_run_away():
    strain = np.r_[1e-9 * np.sin(np.arange(20)), 0.7, 2.5, 1e-9, 2e-9, 3e-9]
    assert not scaled(strain, False, 1 - strain)[0].knee
    assert scaled(strain, False, 5e-9 - strain)[0].knee


@pytest.mark.slow
def test_a_stochastic_model_that_collapses():
    def g(u, seeds):
        load = 0.95 * u[:, 0] + 0.3122 * np.random.default_rng(seeds).standard_normal(len(u))
        return 8 - runaway.collapse(load)

    done = run("auto", g, dimension=2, batch=32, max_calls=224, stochastic=True)
    assert holds(done.estimate, ndtr(-3))
    assert done.estimate.interval[1] < 3 * ndtr(-3)


def test_the_stored_surrogate_is_the_one_that_answered():
    problem = runaway.PROBLEMS["growth"]()
    done = problem.solve(2, batch=8, max_calls=24)
    told, used = done.method.evaluations, done.method._surrogate
    assert used.emulators[0].scaling.knee
    again = Surrogate.rebuild(done.estimate.surrogate, problem.space, told.system, told.u, told.g)
    assert again.mean(told.u / 2) == pytest.approx(used.mean(told.u / 2))


@pytest.mark.parametrize("is_margin", [True, False])
@pytest.mark.parametrize("far", [50.0, 1e5, -1e20, 1e70])
def test_the_scaling_keeps_the_order_and_the_usual_values_apart_and_can_be_undone(far, is_margin):
    values = np.r_[far, np.random.default_rng(0).uniform(-1, 3, 20)]
    scaling, y = scaled(values, is_margin, values)
    assert np.array_equal(np.argsort(y), np.argsort(values))
    assert np.abs(y).max() == 1 < 100 * np.ptp(y[1:])
    assert scaling.inverse(y) == pytest.approx(values, rel=1e-6)
