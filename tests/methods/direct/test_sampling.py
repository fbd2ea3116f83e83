from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from distrel.methods import method_type
from distrel.methods.base import Evaluations, Request
from distrel.problem.limit_states import System
from tests.methods.problems import (
    PF,
    SENSITIVITIES,
    columns,
    crashing,
    cubic,
    four_branch_7,
    holds,
    plane,
    run,
    three_branch,
    warned,
)

tail = stats.norm.sf
REQUEST = Request(1, np.empty((0, 2)), np.random.default_rng(0))


@pytest.mark.parametrize("name", ["form", "sorm", "is", "subset", "rsm"])
def test_resuming_every_round_changes_nothing(name):
    def g(u):
        return 2 - u[:, 1] + 0.1 * (u[:, 0] - 1) ** 2

    straight, resumed = (run(name, g, tolerance=0.25, forget=forget) for forget in (False, True))
    assert straight.converged
    assert (resumed.estimate, resumed.calls) == (straight.estimate, straight.calls)


@pytest.mark.parametrize("name", ["is", "subset"])
class TestSamplers:
    def test_the_interval_holds_the_answer_and_is_no_wider_than_the_scatter(
        self, name, monkeypatch
    ):
        monkeypatch.setattr(method_type(name), "conclude", lambda method, rng: method.estimate)
        runs = [run(name, cubic, seed=seed, population=3000).estimate for seed in range(40)]
        assert sum(holds(estimate, PF[cubic]) for estimate in runs) >= 35
        scatter = np.std([estimate.pf for estimate in runs]) / PF[cubic]
        assert np.mean([estimate.cov for estimate in runs]) == pytest.approx(scatter, rel=0.35)

    def test_several_regions_and_their_sensitivities(self, name):
        estimate = run(name, three_branch).estimate
        assert estimate.pf == pytest.approx(PF[three_branch], rel=0.07)
        for kind, exact in zip(
            ("mean", "std", "main", "total"), SENSITIVITIES[three_branch], strict=True
        ):
            for entry, value in zip(estimate.sensitivity["variables"].values(), exact, strict=True):
                assert entry[kind]["value"] == pytest.approx(value, abs=4 * entry[kind]["error"])

    def test_limit_states_in_different_units(self, name):
        g = columns(lambda u: 1e9 * (3 - u[:, 0]), lambda u: 1e-9 * (3 + u[:, 0]))
        estimate = run(name, g, System.series("ab"), tolerance=0.1).estimate
        assert estimate.pf == pytest.approx(2 * tail(3), rel=0.15)
        assert estimate.shares == pytest.approx({"a": 0.5, "b": 0.5}, abs=0.1)

    def test_crashes_widen_the_interval_or_count_as_failure(self, name):
        g = crashing(plane(3, (1, 0)), plane(3, (0, 1)))
        unknown = run(name, g, tolerance=0.1)
        assert (unknown.converged, unknown.reason) == (False, "failed_simulations")
        assert holds(unknown.estimate, 1.1 * tail(3))
        assert holds(unknown.estimate, 1.9 * tail(3))
        failure = run(name, g, tolerance=0.1, on_error="failure")
        assert failure.converged
        assert failure.estimate.pf == pytest.approx(2 * tail(3), rel=0.15)

    def test_reused_evaluations_are_left_out_and_a_tighter_tolerance_goes_on(self, name):
        told = []

        def g(u):
            told.append(Evaluations(u, plane(2)(u)[:, None], System.series("g")))
            return told[-1].g

        done = run(name, g, tolerance=0.2)
        failures = Evaluations(np.full((50, 2), 3.0), -np.ones((50, 1)), told[0].system, True)
        method = type(done.method)(replace(done.method.study, tolerance=0.02))
        for evaluations in (failures, *told):
            method.tell(evaluations)
        method.memory = done.method.memory
        proposal = method.ask(REQUEST)
        assert proposal.estimate.pf == done.estimate.pf
        assert len(proposal.points) > 1000


def test_importance_sampling_says_when_failure_lies_elsewhere():
    assert warned(run("is", four_branch_7, tolerance=0.2), "several failure regions")
    assert not run("is", cubic, tolerance=0.2).estimate.warnings


def test_importance_sampling_uses_a_block_that_the_budget_cut_short():
    done = run("is", plane(3), max_calls=600)
    assert (done.calls, done.reason) == (600, "max_calls")
    assert done.estimate.pf == pytest.approx(tail(3), rel=0.3)


@pytest.mark.parametrize("g", [lambda u: np.ones(len(u)), plane(40)])
def test_subset_bounds_a_model_that_never_fails(g):
    done = run("subset", g)
    assert (done.converged, done.reason) == (False, "no_failure_found")
    assert 0 < done.estimate.interval[1] < 0.01


def test_rsm_is_right_on_a_quadratic():
    done = run("rsm", lambda u: 12 - np.sum(u**2, axis=1), dimension=3)
    assert done.converged
    assert done.estimate.pf == pytest.approx(stats.chi2.sf(12, 3), rel=0.05)
    assert done.estimate.sensitivity is not None


@pytest.mark.parametrize("g", [three_branch, four_branch_7])
def test_rsm_admits_a_poor_fit(g):
    done = run("rsm", g, population=200_000)
    assert (done.converged, done.reason) == (False, "lack_of_fit")
    assert holds(done.estimate, PF[g])


def test_rsm_widens_its_interval_for_crashes():
    done = run("rsm", crashing(plane(2, (1, 0)), plane(2, (0, 1))))
    assert done.reason == "failed_simulations"
    assert holds(done.estimate, 1.9 * tail(2))
