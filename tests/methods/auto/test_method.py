import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks import exact, shipped, traps
from benchmarks.drive import LocalScorer, drive
from distrel.methods.auto.confirmation import confirm
from distrel.methods.auto.tuning import Tuning
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.densities import Mixture
from distrel.surrogate.margins import Surrogate


def auto(function, dimension=2, **settings):
    settings.setdefault("max_calls", 200)
    return drive("auto", Space.standard(dimension), System.series(["g"]), function, 1, **settings)


def solve(problem, seed=1, **settings):
    return problem.solve(seed, **settings)


def assert_right(run, pf):
    """One seeded run cannot test a 95% interval, so this allows half as much again."""
    lower, upper = run.estimate.interval
    assert run.converged
    assert (upper - lower) / 2 <= 0.05 * run.estimate.pf
    assert (
        1.5 * (lower - run.estimate.pf) <= pf - run.estimate.pf <= 1.5 * (upper - run.estimate.pf)
    )


def curved(u):
    return 3 - u[:, 0] + 0.1 * u[:, 1] ** 2


@pytest.mark.parametrize(
    "name",
    ["gumbel-tail", "bridge", "correlated-product", "three-planes-4", "noisy-plane", "shell-5"],
)
def test_exact_answers(name):
    problem = exact.TUNING[name]()
    run = solve(problem)
    assert_right(run, problem.pf)
    assert run.calls < 80


@pytest.mark.parametrize(
    ("name", "seed"),
    [("late-switch", 3), ("safe-behind", 1), ("thin-margin", 1), ("dip-on-the-way", 9)],
)
@pytest.mark.slow
def test_a_model_that_fits_every_point_is_still_put_to_the_test(name, seed):
    """At these seeds, learning at the boundary alone settles on a Pf a fifth or more off."""
    problem = (exact.TUNING | traps.TRAPS)[name]()
    assert_right(solve(problem, seed, batch=2), problem.pf)


def test_the_design_point_that_seems_farthest_is_tested_too():
    """At this seed three points make a plane of one curved branch, which puts it too far out."""
    problem = shipped.load("four-branch-6")
    assert_right(solve(problem, 1001), problem.pf)


@pytest.mark.slow
def test_a_large_batch_saves_rounds_by_probing_ahead(monkeypatch):
    def rounds():
        problems = [shipped.load(name) for name in ("four-branch-6", "two-branch-3.9", "linkage")]
        return sum(solve(each, seed, batch=32).rounds for each in problems for seed in (2, 3, 4))

    ahead = rounds()
    monkeypatch.setattr("distrel.methods.auto.estimator.TUNING", Tuning(roomy_batch=33))
    assert ahead < rounds()


def test_all_four_corners_of_a_parallel_system_are_found():
    problem = shipped.load("parallel-4")
    run = solve(problem, batch=4)
    assert_right(run, problem.pf)
    assert len(run.estimate.regions) == 4


def test_regions_and_limit_states_get_their_shares():
    def margins(u):
        return np.column_stack([3.0 - u[:, 0], 1e6 * (3.3 + u[:, 0]), 20 - u[:, 1]])

    run = drive("auto", Space.standard(2), System.series("abc"), margins, 1)
    share = ndtr(-3.0) / (ndtr(-3.0) + ndtr(-3.3))
    first, second = run.estimate.regions
    assert first.design_point == pytest.approx((3.0, 0), abs=0.02)
    assert second.design_point == pytest.approx((-3.3, 0), abs=0.02)
    assert (first.limit_states, second.limit_states) == (("a",), ("b",))
    assert first.share == pytest.approx(share, abs=0.03)
    assert run.estimate.shares == pytest.approx({"a": share, "b": 1 - share, "c": 0}, abs=0.01)


def test_neither_units_nor_resuming_change_the_result():
    plain = auto(curved)
    for factor in (1e9, 1e-9):
        assert auto(lambda u, k=factor: k * curved(u), forget=True).estimate == plain.estimate


def test_the_description_rebuilds_the_surrogate():
    run = auto(lambda u: 3 - np.abs(u[:, 0]))
    told = run.method.evaluations
    rebuilt = Surrogate.rebuild(
        run.estimate.surrogate, Space.standard(2), told.system, told.u, told.g
    )
    assert list(rebuilt.fails(np.array([[-3.05, 1], [-2.95, 1], [3.05, 0]]))) == [True, False, True]

    # A density that knows one region only: the second estimator objects, and says where.
    lopsided = Mixture.around(np.array([[3.0, 0.0]]))
    check = confirm(LocalScorer(), rebuilt, lopsided, 0.01, None, np.random.default_rng(0))
    assert not check.agreed
    assert np.all(check.neglected[:, 0] <= -3)
    assert check.second == pytest.approx(2 * ndtr(-3), rel=0.2)


@pytest.mark.parametrize(
    "function",
    [lambda u: 2 + np.sin(u[:, 0]), lambda u: 30 - u[:, 0], lambda u: np.full(len(u), 7.0)],
    ids=["bounded", "remote", "constant"],
)
def test_a_model_that_never_fails_gets_an_upper_bound(function):
    run = auto(function)
    assert (run.converged, run.reason) == (False, "no_failure_found")
    assert 0 < run.estimate.interval[1] < 1e-5
    assert run.estimate.warnings
    assert run.calls <= 100


@pytest.mark.parametrize(
    ("function", "pf"),
    [
        (lambda u: -1 - u[:, 0] ** 2, 1.0),
        (lambda u: np.full(len(u), -2.0), 1.0),
        (lambda u: np.zeros(len(u)), 1.0),
        (lambda u: u[:, 0] - 1.0, ndtr(1.0)),
        (lambda u: u[:, 0], 0.5),
        (lambda u: 400 - np.round(100 * np.exp(0.4 * u[:, 0]), 2), ndtr(-np.log(4) / 0.4)),
        (lambda u: np.minimum(1.0, 5 - u[:, 0]), ndtr(-5)),
        (lambda u: np.maximum(0.0, 2.5 - u[:, 0]), ndtr(-2.5)),
        (lambda u: np.exp(9) - np.exp(2 * u[:, 0] + u[:, 1]), ndtr(-9 / np.sqrt(5))),
        (lambda u: np.where(u.sum(axis=1) > 4, -1.0, 1.0), ndtr(-4 / np.sqrt(2))),
        (lambda u: 7 - u[:, 0] - 8 * (u.sum(axis=1) > 4), ndtr(-4 / np.sqrt(2))),
    ],
    ids=[
        "always",
        "constant",
        "zero",
        "at-mean",
        "through-mean",
        "five-digits",
        "plateau",
        "floor",
        "skewed",
        "pass-or-fail",
        "snap",
    ],
)
def test_awkward_outputs(function, pf):
    assert_right(auto(function), pf)


def test_noise_that_decides_the_answer_is_named():
    run = auto(
        lambda u: 3 - u[:, 0] + 0.4 * np.sin(1e6 * u[:, 1]), tolerance=0.2, batch=4, max_calls=160
    )
    assert "numerical noise" in run.estimate.warnings[-1]
    lower, upper = run.estimate.interval
    assert lower <= np.mean(ndtr(-3 + 0.4 * np.sin(np.arange(1000)))) <= upper


@pytest.mark.slow
def test_a_spent_budget_gives_an_interval_that_holds():
    """Of twelve 95% intervals, three or more miss one time in fifty."""
    problem = shipped.load("four-branch-6")
    runs = [solve(problem, seed, max_calls=14) for seed in range(1, 13)]
    assert {(run.converged, run.reason) for run in runs} == {(False, "max_calls")}
    lower, upper = np.transpose([run.estimate.interval for run in runs])
    assert np.sum((lower <= problem.pf) & (problem.pf <= upper)) >= 10


def test_a_first_design_that_saw_nothing_promises_nothing():
    run = auto(lambda u: np.minimum(30 - u[:, 0], 100 * (4 - u[:, 1])), max_calls=4)
    assert run.estimate.pf == 0
    assert run.estimate.interval[1] > ndtr(-4)


def crashing(region):
    return lambda u: np.where(region(u), np.nan, 3 - u[:, 0])


def test_an_unknown_region_widens_the_interval_by_its_probability():
    run = auto(crashing(lambda u: u[:, 1] > 2.6))
    lower, upper = run.estimate.interval
    either = 1 - ndtr(3) * ndtr(2.6)
    assert (run.converged, run.reason) == (False, "failed_simulations")
    assert lower <= ndtr(-3) * ndtr(2.6) < either <= upper < 1.6 * either


@pytest.mark.parametrize(
    ("region", "pf"),
    [(lambda u: u[:, 1] > 2.6, 1 - ndtr(3) * ndtr(2.6)), (lambda u: u[:, 0] > 2.9, ndtr(-2.9))],
    ids=["elsewhere", "just-before-failure"],
)
def test_a_crash_region_can_count_as_failure(region, pf):
    assert_right(auto(crashing(region), on_error="failure"), pf)
