import numpy as np
import pytest
from scipy import stats

from benchmarks import shipped
from distrel.methods.base import Proposal, Request
from distrel.problem.limit_states import System
from distrel.surrogate.learning_functions import LEARNING_FUNCTIONS
from tests.methods.problems import columns, crashing, four_branch_7, plane, run, warned

tail = stats.norm.sf
QUICK = {
    "ak-mcs": {},
    "ak-is": {},
    "awk-tis": {},
    "hpf": {},
    "cfak": {},
    "alk-mais-tcr": {"generations": 3},
    "ak-ais": {"chains": 40},
}
BENT_PF = np.average(
    tail(2 + 0.5 * np.sin(np.linspace(-8, 8, 801))), weights=stats.norm.pdf(np.linspace(-8, 8, 801))
)


@pytest.fixture(autouse=True)
def without_sensitivities(monkeypatch):
    """They have tests of their own, and would take most of the time here."""
    monkeypatch.setattr("distrel.methods.active.sensitivities", lambda *_: None)


def bent(u):
    return 2 + 0.5 * np.sin(u[:, 0]) - u[:, 1]


def quick(name, g, system=None, options=None, **settings):
    settings = {"population": 20_000, "max_calls": 120, **settings}
    return run(name, g, system, options=QUICK[name] | (options or {}), **settings)


@pytest.mark.parametrize("name", QUICK)
class TestEveryMethod:
    def test_batches_resume_to_the_same_right_answer(self, name):
        straight, resumed = (quick(name, bent, batch=4, forget=again) for again in (False, True))
        assert straight.converged
        assert straight.estimate.pf == pytest.approx(BENT_PF, rel=0.1)
        assert straight.calls > 2 * straight.rounds
        assert (resumed.estimate, resumed.calls) == (straight.estimate, straight.calls)

    def test_a_parallel_system_in_different_units(self, name):
        g = columns(lambda u: 1e9 * (1 - u[:, 0]), lambda u: 1e-9 * (0.5 - u[:, 1]))
        done = quick(name, g, System.parallel("ab"), batch=4)
        assert done.estimate.pf == pytest.approx(tail(1) * tail(0.5), rel=0.1)

    def test_a_model_that_never_fails_gives_no_answer(self, name, monkeypatch):
        monkeypatch.setattr("distrel.methods.published.ak_ais.MOST_SCOUTS", 100_000)
        done = quick(name, plane(40), batch=8)
        assert done.reason in ("no_failure_found", "no_design_point")
        assert done.estimate.warnings

    def test_a_model_that_always_fails(self, name):
        done = quick(name, plane(-7), batch=8)
        assert done.estimate.pf == pytest.approx(1, abs=0.05)

    def test_crashes_inside_the_failure_region_stay_in_the_interval(self, name):
        done = quick(name, crashing(plane(2), plane(2.4)), batch=4, max_calls=60)
        assert done.estimate.interval[0] < 1.05 * tail(2)
        assert done.estimate.interval[1] > 0.95 * tail(2)


def test_ak_mcs_agrees_with_the_true_function_on_its_own_samples():
    problem = shipped.load("four-branch-6")
    done = run("ak-mcs", problem.function, batch=4, population=200_000)
    pool = done.method.population
    failing = sum(np.sum(problem.function(pool.chunk(i)) <= 0) for i in range(pool.chunks))
    assert done.converged
    assert done.estimate.pf == pytest.approx(failing / pool.count, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [{"learning": name.upper()} for name in LEARNING_FUNCTIONS]
    + [{"stopping": name} for name in ("all-correct", "tong", "bounds", "interval")]
    + [{"optimiser": "whale"}],
    ids=str,
)
def test_each_choice_of_part_learns_the_pool(options):
    done = quick("ak-mcs", bent, options=options)
    assert done.converged
    truth = np.mean(bent(done.method.population.chunk(0)) <= 0)
    assert done.estimate.pf == pytest.approx(truth, rel=0.04)


def test_the_pool_grows_until_the_interval_meets_the_tolerance():
    estimate = run("ak-mcs", plane(3), options={"stopping": "interval"}).estimate
    assert np.ptp(estimate.interval) / 2 <= 0.05 * estimate.pf
    assert estimate.pf == pytest.approx(tail(3), rel=0.06)


@pytest.mark.parametrize("name", ["ak-mcs", "cfak"])
def test_a_pool_too_small_is_no_answer(name):
    done = quick(name, plane(3.5))
    assert (done.converged, done.reason) == (False, "sampling_error")
    assert warned(done, "too small")


@pytest.mark.parametrize("name", ["ak-is", "awk-tis"])
def test_one_design_point_among_several_is_no_answer(name):
    done = quick(name, lambda u: 3 - np.abs(u[:, 0] + 0.01), population=2000, batch=4)
    assert (done.converged, done.reason) == (False, "several_regions")
    assert warned(done, "several failure regions")
    assert done.estimate.interval[1] > 1.8 * tail(3)


def test_a_surrogate_left_in_doubt_says_so():
    assert warned(quick("ak-mcs", four_branch_7, max_calls=13), "still in doubt")


def test_warnings_of_tongs_rule_and_of_the_swarms_radius():
    assert warned(quick("hpf", plane(2.6)), "Tong")
    assert warned(quick("cfak", plane(2), options={"radius": 2.2}), "method.radius")
    assert not any(quick(name, plane(1.5)).estimate.warnings for name in ("hpf", "cfak"))


@pytest.mark.parametrize("name", ["alk-mais-tcr", "ak-ais"])
def test_the_multimodal_methods_find_both_regions(name):
    done = quick(name, lambda u: 9 - u[:, 0] ** 2, population=10_000, batch=4)
    assert done.estimate.pf == pytest.approx(2 * tail(3), rel=0.08)
    assert len(done.estimate.regions) == 2


@pytest.mark.parametrize("variant", ["basic", "penalty"])
def test_the_plainer_variants_of_cfak(variant):
    done = quick("cfak", bent, options={"variant": variant})
    assert done.converged
    assert done.estimate.pf == pytest.approx(BENT_PF, rel=0.1)


@pytest.mark.parametrize("name", [name for name in QUICK if name != "ak-is"])
def test_pending_points_are_not_proposed_again(name):
    method = quick(name, four_branch_7, max_calls=14).method
    pending = np.empty((0, 2))
    for seed in range(3):
        step = method.ask(Request(1, pending, np.random.default_rng(seed)))
        assert isinstance(step, Proposal)
        pending = np.vstack([pending, step.points])
    assert len(np.unique(pending, axis=0)) == len(pending) >= 2
