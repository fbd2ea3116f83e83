import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks.drive import drive
from distrel.problem.limit_states import System
from distrel.problem.space import Space


def mc(function, **settings):
    return drive("mc", Space.standard(2), System.series(["g"]), function, seed=1, **settings)


def test_samples_grow_until_the_tolerance_is_met():
    run = mc(lambda u: 2 - u[:, 0])
    lower, upper = run.estimate.interval
    assert run.converged
    assert lower <= ndtr(-2) <= upper
    assert 0.04 < (upper - lower) / 2 / run.estimate.pf <= 0.05
    assert mc(lambda u: 2 - u[:, 0], forget=True).estimate == run.estimate


def test_no_failure_gives_an_upper_bound():
    run = mc(lambda u: 9 - u[:, 0], population=5000)
    assert (run.converged, run.calls, run.estimate.pf) == (False, 5000, 0)
    assert run.estimate.interval == pytest.approx((0, -np.log(0.025) / 5000), rel=1e-3)


def test_crashes_widen_the_interval_or_count_as_failures():
    def crashing(u):
        return np.where(u[:, 1] > 2, np.nan, 2 - u[:, 0])

    either = 1 - ndtr(2) ** 2
    unknown, counted = mc(crashing), mc(crashing, on_error="failure")
    assert unknown.reason == "failed_simulations"
    assert unknown.estimate.interval == pytest.approx((ndtr(-2) * ndtr(2), either), rel=0.08)
    assert counted.converged
    assert counted.estimate.pf == pytest.approx(either, rel=0.06)
