"""Against planes, whose probabilities are known."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.verify import CASES, trial
from distrel.sampling.two_phase import Pool, estimate


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_it_is_unbiased_and_contradicts_only_a_wrong_result(case):
    ratio, held, contradicted = trial(case, 2, 1e-3, repeats=60)
    assert ratio == pytest.approx(1, abs=0.25 if case == "scatter" else 0.1)  # rare heavy runs
    assert held >= 0.9
    assert contradicted <= 0.05 if case in ("right", "scatter") else contradicted >= 0.9


@pytest.mark.slow
def test_a_first_surprise_leads_later_runs_to_its_region():
    """Without that, 72% of such trials contradict."""
    ratio, held, contradicted = trial("missed", 5, 1e-3, repeats=40)
    assert ratio == pytest.approx(1, abs=0.3)
    assert (held >= 0.9, contradicted >= 0.9) == (True, True)


def test_the_interval_holds_a_region_that_no_run_finds():
    _, held, contradicted = trial("missed", 30, 1e-5, repeats=25)
    assert contradicted < 0.2 < 0.9 < held


@pytest.mark.parametrize("dimension", [1, 12])
def test_the_pool_stands_for_the_input_distribution(dimension):
    rng = np.random.default_rng(0)
    axis = np.eye(1, dimension)
    pool = Pool.around(lambda u: 4 - u[:, 0], 4 * axis, -3 * axis, 1e-4, rng)
    size, error = pool.predicted_pf
    assert abs(size - stats.norm.sf(4)) < 3 * error < 0.1 * size
    assert pool.mass.sum() == pytest.approx(1, abs=0.03)
    assert pool.mass @ (pool.u[:, -1] < -2.5) == pytest.approx(stats.norm.sf(2.5), rel=0.1)


def test_a_half_space_of_the_size_ruled_out_is_found():
    rng = np.random.default_rng(0)
    pool = Pool.around(lambda u: 3 - u[:, 0], 3 * np.eye(1, 6), np.empty((0, 6)), 1e-3, rng)
    half_space, any_shape = pool.ruled_out(300, rng)
    beyond = stats.norm.isf(half_space)
    found = np.mean([(pool.draw(300, rng)[0] < -beyond).any(axis=0) for _ in range(200)], axis=0)
    assert 0.9 < found.min() < 0.995
    assert any_shape > 3 / 300 > half_space


@pytest.mark.parametrize("margin", [1.0, -1.0])
def test_a_surrogate_that_is_the_same_everywhere_and_wrong(margin):
    rng = np.random.default_rng(0)
    pool = Pool.around(lambda u: np.full(len(u), margin), *np.empty((2, 0, 2)), 1e-14, rng)
    u, weights, predicted = pool.draw(1000, rng)
    missed = pool.ruled_out(1000, rng)[0]
    _, (lower, upper) = estimate(1 - u[:, 0], weights, predicted, pool.predicted_pf, missed)
    assert 0.08 < lower < stats.norm.sf(1) < upper < 0.3
