import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks import rough
from distrel.methods.auto import stopping
from distrel.methods.auto.budget import ErrorBudget
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.tuning import Tuning
from tests.methods.problems import holds, run, warned

DIRECTION = np.array([0.5, 0.5, 0.5, 0.5])


def test_the_pf_of_a_noisy_model_includes_its_noise():
    def g(u):
        return 3 - u @ DIRECTION + 0.09 * np.sqrt(2) * np.sin(1e6 * u[:, 1])

    done = run("auto", g, dimension=4, batch=8, tolerance=0.1)
    budget = done.method.analysis.estimator.findings.budget
    noisy = np.mean(ndtr(-3 + 0.09 * np.sqrt(2) * np.sin(np.arange(1000))))
    assert done.converged
    assert holds(done.estimate, noisy)
    assert 1 / budget.smooth_share == pytest.approx(noisy / ndtr(-3), abs=0.025)


def test_a_jump_across_zero_is_found_along_the_slope_before_it():
    def g(u):
        load = u @ DIRECTION
        return np.where(load < 3, 2 + np.sqrt(np.abs(3 - load)), -6 - 0.2 * load)

    done = run("auto", g, dimension=4, batch=4)
    assert done.converged
    assert done.estimate.pf == pytest.approx(ndtr(-3), rel=0.05)
    assert done.calls <= 72


@pytest.mark.parametrize(
    ("width", "stalled"),
    [
        (lambda n: 0.5, True),
        (lambda n: 5 / np.sqrt(n), False),
        (lambda n: 0.08, False),
    ],
    ids=["flat", "averaging", "nearly-there"],
)
def test_a_campaign_has_stalled_when_doubling_its_calls_gains_little(width, stalled):
    errors = [(n, width(n)) for n in range(8, 301, 4)]
    assert stopping.stalled(errors, 4, 0.05) == stalled
    assert not stopping.stalled(errors[:50], 4, 0.05)


@pytest.mark.slow
def test_a_stalled_campaign_goes_on_and_says_how_many_calls_it_needs(monkeypatch):
    monkeypatch.setattr(stopping, "TUNING", Tuning(patience=30, least_gain=0.01))
    directions = np.random.default_rng(0).standard_normal((6, 30))
    done = run(
        "auto", lambda u: 9 - (u @ directions).max(axis=1), dimension=6, batch=16, max_calls=96
    )
    assert done.reason == "max_calls"
    assert done.estimate.calls_needed > 200
    assert warned(done, "treated as scatter")


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_the_calls_needed_follow_the_fall_of_the_error(power):
    errors = [(n, 0.05 * (900 / n) ** power) for n in range(8, 201, 4)]
    assert stopping.calls_needed(errors, 0.05) == pytest.approx(900, rel=0.05)


def test_an_output_that_looks_like_a_maximum_is_named_when_the_budget_ends():
    def g(u):
        return 1 - np.max([u[:, 0] / 3, u[:, 1] / 3.1, -(u[:, 2] + u[:, 3]) / 4.4], axis=0)

    done = run("auto", g, dimension=4, batch=4, max_calls=28)
    assert done.reason == "max_calls"
    assert warned(done, "The output behind g looks like the worst of")


@pytest.mark.slow
def test_a_jump_that_begins_near_zero_gets_a_model_of_its_sign():
    problem = rough.TUNING["duffing-jump"]()
    done = problem.solve(1, batch=4, max_calls=140)
    assert done.converged
    assert done.estimate.pf == pytest.approx(problem.pf, rel=0.05)


@pytest.mark.parametrize(("before", "reported"), [(0.04, 0.04), (0.3, 0.047), (0.01, 0.02)])
def test_a_lucky_round_reports_the_error_of_those_before_it_up_to_the_goal(before, reported):
    memory = Memory(widths=[(40, 0.9), (92, before), (96, 0.02)])
    lucky = ErrorBudget(1.0, 1.0, 0.0, (0.02, 0.02), (0.0, 0.0), 0.0, (0.0, 0.0), np.zeros(0), 0.0)
    budget, steady = stopping.widened_by_recent(lucky, 100, memory, tolerance=0.05)
    assert steady
    assert budget.model == pytest.approx((reported, reported), rel=0.02)
    assert budget.relative(*budget.model) <= stopping.goal(budget, memory, 0.05)
