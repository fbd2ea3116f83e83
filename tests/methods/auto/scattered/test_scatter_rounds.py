from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from benchmarks import hard, shipped
from benchmarks.drive import LocalScorer, drive
from distrel import Job
from distrel.methods.auto.method import Auto
from distrel.methods.auto.scattered import forecast
from distrel.methods.auto.scattered.rounds import is_unresolved
from distrel.methods.base import Evaluations, Options, Proposal, Request, Study
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.estimate import Estimate
from distrel.sampling.intervals import binomial
from tests.methods.problems import holds, warned

SYSTEM = System.series(["g"])
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
PF = ndtr(-2.5 / np.hypot(1, 0.5))


def noise(seeds):
    return np.array([np.random.default_rng(seed).standard_normal() for seed in seeds])


def noisy(u, seeds):
    return 2.5 - u[:, 0] + 0.5 * noise(seeds)


def run(function=noisy, seed=1, **settings):
    settings = {"batch": 48, "max_calls": 192, "stochastic": True} | settings
    return drive("auto", Space.standard(2), SYSTEM, function, seed, **settings)


def solve(x, seed):
    return {"load": x + 0.5 * noise(np.ravel(seed))}


def problem(variables, limit_states, solve=solve, **tables):
    model = {"python": solve, "vectorized": True, "stochastic": True}
    job = Job(variables=variables, model=model, limit_states=limit_states, **tables)
    return shipped.of_job("", job, None)


@pytest.mark.slow
def test_a_stochastic_model_converges_to_the_pf_with_its_scatter():
    done = run(tolerance=0.3, max_calls=480)
    assert done.converged
    assert holds(done.estimate, PF)
    assert not done.estimate.warnings
    slope = done.estimate.sensitivity["variables"]["x1"]["mean"]["derivative"]
    assert done.estimate.regions[0].design_point[0] == pytest.approx(2.5, abs=0.4)
    assert slope / done.estimate.pf == pytest.approx(norm.pdf(ndtri(PF)) / PF / 1.118, rel=0.1)


def test_a_resumed_campaign_draws_the_same_runs():
    whole, resumed = (run(max_calls=96, forget=forget) for forget in (False, True))
    assert resumed.estimate.interval == whole.estimate.interval
    assert resumed.method.memory == whole.method.memory


@pytest.mark.slow
def test_the_drawn_runs_correct_a_forecast_that_is_wrong(monkeypatch):
    score = forecast.Forecast.score
    monkeypatch.setattr(forecast.Forecast, "score", lambda self, u: score(self, u) - 2.0)
    done = run(batch=160, max_calls=640)
    totals = [draw["total"] for draw in done.method.memory["scatter"]["draws"][""]]
    assert max(totals) < 0.5 * PF
    assert holds(done.estimate, PF)


def test_variables_of_the_limit_states_are_averaged_over_in_a_system():
    states = {"one": "2.9 + r - load", "other": "3.3 + r + load"}
    done = problem({"x": NORMAL, "r": NORMAL}, states).solve(1, batch=48, max_calls=144)
    one, other = ndtr(-np.array([2.9, 3.3]) / 1.5)
    assert holds(done.estimate, one + other)
    assert done.estimate.shares["one"] == pytest.approx(one / (one + other), abs=0.1)
    outcomes = [draw["outcome"] for draw in done.method.memory["scatter"]["draws"][""]]
    assert np.mean([0 < (outcome or 0) < 1 for outcome in outcomes]) > 0.5


@pytest.mark.slow
def test_a_rare_state_is_tried_before_the_interval_leaves_it_out():
    def solve(x, state, seed):
        return {"load": x + 0.5 * noise(np.ravel(seed)) + 9 * (state == 2)}

    state = {"distribution": "discrete", "values": [0, 1, 2], "probabilities": [0.5, 0.499, 0.001]}
    job = problem({"x": NORMAL, "state": state}, {"g": "4.5 - load"}, solve)
    assert holds(job.solve(1, batch=48, max_calls=192).estimate, 0.001 + ndtr(-4.5 / 1.118))


@pytest.mark.parametrize("on_error", ["failure", "unknown"])
def test_runs_without_a_result_count_as_failure_or_widen_the_interval(on_error):
    done = run(lambda u, s: np.where(u[:, 1] > 1.7, np.nan, noisy(u, s)), on_error=on_error)
    assert holds(done.estimate, PF + ndtr(-1.7) * (1 - PF))
    assert holds(done.estimate, PF) == (on_error == "unknown")
    assert done.estimate.failed_runs["in_region"]


def test_runs_that_are_under_way_are_counted_when_they_end():
    method, rng = (
        Auto(Study(Space.standard(2), LocalScorer(), 1, Options(), stochastic=True)),
        np.random.default_rng(0),
    )
    pending = np.empty((0, 2))
    for _ in range(6):
        pending = np.concatenate([pending, method.ask(Request(24, pending, rng)).points])
        ended = rng.random(len(pending)) < 0.6
        g = noisy(pending[ended], rng.integers(2**31, size=ended.sum()))
        method.tell(Evaluations(pending[ended], g[:, None], SYSTEM))
        pending = pending[~ended]
    answer = method.ask(Request(1, pending, rng))
    draws = method.memory["scatter"]["draws"][""]
    assert sum(draw["outcome"] is None for draw in draws) == len(pending) + 1
    assert holds(answer.estimate, PF)


def test_a_sweep_shares_the_forecast_among_its_points():
    tables = {"sweep": {"limit": [-2.0, 0.5, 2.5]}}
    job = problem({"x": NORMAL, "limit": 0.5}, {"g": "limit - load"}, **tables)
    for row in job.solve(1, batch=48, max_calls=192).estimate.sweep:
        lower, upper = row["interval"]
        pf = ndtr(-row["at"]["limit"] / np.hypot(1, 0.5))
        assert 1.5 * (lower - row["pf"]) <= pf - row["pf"] <= 1.5 * (upper - row["pf"])
        assert upper - lower < np.ptp(binomial(64 * pf, 64))


@pytest.mark.slow
def test_a_repeated_point_shows_randomness_that_was_not_declared():
    rng = np.random.default_rng(0)
    done = run(lambda u: noisy(u, rng.integers(2**31, size=len(u))), stochastic=False, batch=16)
    assert warned(done, "stochastic = true")
    assert holds(done.estimate, PF)


@pytest.mark.slow
def test_the_peak_of_a_history_is_learnt_from_the_whole_array():
    gusts = hard.load("gusts-60")
    done = gusts.solve(1, batch=64, max_calls=400, tolerance=0.2)
    assert done.converged
    assert holds(done.estimate, gusts.pf)
    peaks = np.array([region.design_point for region in done.estimate.regions])
    assert np.abs(gusts.function(peaks)).max() < 0.3 * gusts.function(0 * peaks).min()


@pytest.mark.parametrize(("latest", "gives_way"), [(4.0, True), (0.2, False)])
def test_a_surrogate_that_has_just_resolved_the_model_is_kept(latest, gives_way):
    """Pf leaps up when many pieces fall into place, while the earlier errors are still large."""
    errors = [*((calls, 5.0) for calls in range(100, 200)), (200, latest)]
    analysis = SimpleNamespace(
        errors=lambda: errors,
        inputs=SimpleNamespace(dimension=9),
        study=SimpleNamespace(tolerance=0.05),
    )
    told = Evaluations(
        np.zeros((200, 9)), np.linspace(-1, 1, 200)[:, None], System(("g",), ((0,),))
    )
    answer = Proposal(told.u[:1], Estimate(1e-3))
    assert is_unresolved(analysis, told, answer, {}) == gives_way
