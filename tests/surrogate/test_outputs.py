"""Margins computed from learnt outputs, against the true functions."""

from functools import cache

import numpy as np
import pytest
from scipy.special import ndtr

from benchmarks import outputs
from benchmarks.drive import LocalScorer
from benchmarks.shipped import of_job
from distrel import Job
from distrel.emulators.transforms import Points
from distrel.sampling.densities import Mixture
from distrel.sampling.population import Population
from distrel.surrogate.learning import Observations, plan_for, train_emulators
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import PassTask, learning_pass
from distrel.surrogate.target import Target

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
VARIABLES = {"a": NORMAL, "b": NORMAL, "limit": NORMAL | {"mean": 4, "std": 0.5}}
ALONG = np.linspace(0, 1, 300)


def model(a, b):
    hill = np.exp(-(((ALONG - 0.5 - 0.05 * b[:, None]) / 0.2) ** 2))
    return {
        "tip": a + 0.3 * np.sin(b),
        "mass": np.exp(0.2 * b),
        "spots": np.column_stack([a, b, -a - 0.1 * b**2]),
        "moving": 2 * np.exp(0.2 * a[:, None]) * hill,
    }


FORMULAS = {
    "size": ("limit - abs(tip)", ["tip"]),
    "ratio": ("limit - tip / mass", ["tip", "mass"]),
    "choice": ("where(mass > 1, limit, 2) - tip", ["mass", "tip"]),
    "short array": ("limit - max(spots)", ["spots[0]", "spots[1]", "spots[2]"]),
    "entry": ("limit - 1.2 * spots[1]", ["spots[1]"]),
    "sum": ("limit - 3 * mean(moving)", ["mean(moving)"]),
    "moving peak": ("limit - max(moving)", 1),
    "no simulation": ("limit - 3 + 0 * a", []),
}


@cache
def trained(*formulas):
    states = {f"g{j}": formula for j, formula in enumerate(formulas)}
    states |= (
        {} if any(name in str(states) for name in model(ALONG, ALONG)) else {"far": "99 - tip"}
    )
    problem = of_job(
        "", Job(VARIABLES, {"python": model, "vectorized": True}, limit_states=states), 0
    )
    rng = np.random.default_rng(0)
    u = rng.uniform(-4.5, 4.5, (40, 3))
    g, given = problem.simulate(u)
    observed = Observations(Points(problem.space, u), g, given)
    plan = plan_for(observed, problem.job.limit_states, (0, 1), u[:0], ())
    emulators = train_emulators(observed, plan, {}, (), rng)[0]
    sound = np.zeros(len(u), dtype=bool)
    return problem, Surrogate(problem.space, Target(problem.system), emulators, u, sound, plan=plan)


@pytest.mark.parametrize("name", FORMULAS)
def test_only_outputs_are_learnt_and_the_margin_has_the_true_sign(name):
    formula, learnt = FORMULAS[name]
    problem, surrogate = trained(formula)
    names = [surrogate.plan.quantities[k].name for k in surrogate.plan.needs(0)]
    assert (len(names) if isinstance(learnt, int) else names) == learnt
    assert all(emulator.interpolant.x.shape[1] == 2 for emulator in surrogate.emulators)

    u = np.random.default_rng(1).uniform(-4, 4, (2000, 3))
    (mean, std), true = surrogate.predict(u), problem.function(u)[:, 0]
    wrong = (mean[:, 0] <= 0) != (true <= 0)
    assert 0.02 < np.mean(true <= 0) < 0.98
    assert wrong.mean() < 0.01
    assert np.all(np.abs(mean / std)[wrong, 0] < 5)


def test_limit_states_share_the_model_of_an_output():
    surrogate = trained("limit - tip", "limit + 2 * tip")[1]
    assert len(surrogate.emulators) == 1


def test_a_description_rebuilds_the_margins():
    problem, surrogate = trained(FORMULAS["moving peak"][0], FORMULAS["ratio"][0])
    g, given = problem.simulate(surrogate.u)
    again = Surrogate.rebuild(
        surrogate.describe(), problem.space, problem.system, surrogate.u, g,
        problem.job.limit_states, given,
    )  # fmt: skip
    u = np.random.default_rng(1).standard_normal((50, 3))
    assert again.mean(u) == pytest.approx(surrogate.mean(u), rel=1e-6)


@pytest.mark.parametrize("name", ["size", "ratio", "choice", "short array"])
def test_screening_a_formula_changes_no_result(name):
    surrogate = trained(FORMULAS[name][0])[1]
    population = Population(Mixture.around(np.array([[2.0, 0, -1]])), 0, 60_000)
    found = learning_pass(LocalScorer(), population, surrogate)
    in_full = PassTask(surrogate, population, screened=False)
    sums = sum(each["sums"] for each in LocalScorer().score(population, in_full))
    assert found.failing_samples == sums[6] > 1000
    assert found.bounds == pytest.approx(sums[2:4] / population.count)


def test_variables_that_the_model_never_sees_cost_no_simulation():
    problem = outputs.further(25)
    done = problem.solve(1, batch=2)
    assert done.converged
    assert done.calls <= 32
    assert done.estimate.pf == pytest.approx(problem.pf, rel=0.05)


def test_a_size_fails_on_both_sides_and_resuming_changes_nothing():
    job = Job(
        VARIABLES,
        {"python": lambda a: {"tip": a}, "vectorized": True},
        limit_states={"g": "limit - abs(tip)"},
    )
    problem = of_job("", job, 2 * ndtr(-4 / np.sqrt(1.25)))
    done = problem.solve(1, batch=4)
    assert done.estimate.pf == pytest.approx(problem.pf, rel=0.02)
    assert len(done.estimate.regions) == 2
    assert problem.solve(1, batch=4, forget=True).estimate == done.estimate


def solved(output, formula, seed):
    model = {"python": lambda a, b: {"c": output(a, b)}, "vectorized": True}
    job = Job(VARIABLES, model, limit_states={"g": formula})
    return of_job("", job, 0).solve(seed, batch=2, max_calls=50)


@pytest.mark.parametrize(
    ("output", "formula", "pf"),
    [
        pytest.param(
            lambda a, b: np.tanh(1 + 0.3 * a + 0.15 * np.sin(2 * b)),
            "acos(c) - 0.15",
            2.163e-7,  # By quadrature over b.
            marks=pytest.mark.slow,
        ),
        (lambda a, b: np.maximum(a + 0.2 * b, 0) ** 2, "3 - sqrt(c)", ndtr(-3 / np.sqrt(1.04))),
    ],
)
def test_a_prediction_outside_a_domain_is_no_failed_simulation(output, formula, pf):
    done = solved(output, formula, 2)
    assert done.converged
    assert done.estimate.pf == pytest.approx(pf, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula", ["acos(0.3 * c) - 0.15", "3 - c + sqrt(b + 2.5) / 10", "sqrt(limit - c) - 0.3"]
)
def test_a_formula_that_is_really_undefined_is_reported(formula):
    done = solved(lambda a, b: a + 0.05 * b, formula, 1)
    assert not done.converged
    assert "give no result" in done.estimate.warnings[0]
