import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, ndtr
from scipy.stats import norm

from distrel.methods.auto.sporadic import STEP, FailedRuns
from distrel.problem.space import Space
from distrel.surrogate.margins import Surrogate
from tests.methods.problems import holds, run, warned

PF = ndtr(-3)


def lottery(u):
    """As good as random, and the same on a retry."""
    return (1e4 * np.abs(u).sum(axis=1)) % 1


def failing(chance, seed=1, **settings):
    def g(u):
        margin = np.tanh(0.1 * (3 - u[:, 0])) * np.exp(0.2 * u[:, 1])
        return np.where(lottery(u) < chance(u), np.nan, margin)

    return run("auto", g, dimension=3, seed=seed, batch=4, max_calls=200, **settings)


def test_scattered_failures_are_filled_and_the_worst_case_stands_apart():
    done = failing(lambda u: 0.08, seed=2)
    found = done.estimate.failed_runs
    assert done.converged
    assert done.estimate.pf == pytest.approx(PF, rel=0.05)
    assert (found["pattern"], found["in_region"]) == ("gaps", 0)
    assert found["rate_interval"][0] < 0.08 < found["rate_interval"][1]
    assert found["worst_case"] > PF + 0.08 * (1 - PF)
    assert warned(done, "gaps, filled from their neighbours")

    told = done.method.evaluations
    again = Surrogate.rebuild(
        done.estimate.surrogate, Space.standard(3), told.system, told.u, told.g
    )
    assert not again.crash_chance(told.u, again.mean(told.u)).any()


@pytest.mark.parametrize(
    "chance",
    [lambda t: 0.6 * expit(2 * (t - 2.8)), lambda t: 0.6 * (t > 2.7)],
    ids=["growing", "near-failure"],
)
def test_failures_that_grow_frequent_towards_failure_are_no_gaps(chance):
    done = failing(lambda u: chance(u[:, 0]))
    hidden = quad(lambda t: chance(t) * norm.pdf(t), -8, 3, points=[2.7])[0]
    assert (done.converged, done.reason) == (False, "failed_simulations")
    assert done.estimate.failed_runs["pattern"] != "gaps"
    assert holds(done.estimate, PF)
    assert holds(done.estimate, PF + hidden)


def test_scattered_failures_that_count_as_failure_are_not_advised_to():
    done = failing(lambda u: 0.08, on_error="failure")
    assert done.reason == "failed_simulations"
    assert holds(done.estimate, PF + 0.08 * (1 - PF))
    assert done.estimate.interval[1] < 0.3
    assert done.estimate.failed_runs["filled"]["pf"] == pytest.approx(PF, rel=0.05)
    assert not warned(done, "on_error")
    assert done.calls < 100


def test_a_region_stays_one_beside_scattered_gaps():
    rng = np.random.default_rng(0)
    sound = rng.uniform(-2, 2, (60, 2))
    lone = [[0.05, 3.0], [0.05, 3.0 + STEP]]
    row = [[-3.0 - STEP * k, 0.0] for k in range(5)]
    w = np.vstack([sound, lone, row, [[-3.3, 0.4], [4.0, -4.0]]])
    crashed = np.isin(np.arange(len(w)), [60, 62, 63, 64, 65, 66, 67, 68])
    found = FailedRuns.sort(w, crashed)
    assert np.flatnonzero(found.gaps).tolist() == [60]
    assert found.untried == [68]


def test_a_crash_region_has_its_probability_where_nothing_else_fails():
    done = run("auto", lambda u: np.where(u[:, 0] > 1.5, np.nan, 30 - u[:, 1]), batch=4)
    assert done.estimate.pf == 0
    assert done.estimate.failed_runs["region_probability"] == pytest.approx(ndtr(-1.5), rel=0.5)
