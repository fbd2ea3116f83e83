"""Lives and observations, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import distrel
from benchmarks import life as cases
from benchmarks import life_truth as truth
from benchmarks.outputs import normal
from benchmarks.shipped import of_job
from distrel import Job
from distrel.errors import InputError

Z = np.linspace(-9, 9, 3601)
DENSITY = stats.norm.pdf(Z)
MEMBER = {"R": normal(0, 1), "S": normal(0, 1), "t": 0}


def years(count, **keys):
    return {"t": list(range(1, count + 1)), **keys}


def solve(variables, g, model=None, tolerance=0.05, settings=None, **tables):
    states = g if isinstance(g, dict) else {"g": g}
    model = model and {"python": model, "vectorized": True}
    job = Job(variables, model, limit_states=states, **tables)
    return of_job("life", job, None).solve(1, tolerance=tolerance, batch=6, **settings or {})


def assert_agrees(run, true):
    """Within the width of each interval, which is about four deviations."""
    assert run.converged, run.reason
    pf, lower, upper = cases.table(run.estimate)
    true = np.reshape(true, pf.shape)
    assert (np.abs(pf - true) <= upper - lower).all(), pf / true
    assert pf[true > 1e-8] == pytest.approx(true[true > 1e-8], rel=0.12)


def test_years_that_share_a_resistance_are_not_independent():
    run = solve(MEMBER, "3 + R - 0.5 * S", life=years(8, renewed=["S"], survived=2, beta=3.2))
    true = truth.over_periods(DENSITY, [ndtr(-2 * (3 + Z))] * 8, 2)
    assert_agrees(run, true)
    assert [row["at"] for row in run.estimate.life] == [{"t": t} for t in range(3, 9)]
    assert run.estimate.life_ends == 3
    assert run.estimate.pf < 0.5 * 6 * ndtr(-3 / np.sqrt(1.25))  # It is truly 0.39 of that.


def test_a_renewed_variable_keeps_its_correlation_with_one_that_stays():
    variables = {"S": normal(0, 1), "R": normal(0, 1), "t": 0}
    life = years(4, renewed=["S"])
    run = solve(variables, "4 + R - S - 0.2 * t", correlation=[["S", "R", -0.6]], life=life)
    chances = [ndtr(-(4 + 1.6 * Z - 0.2 * t) / 0.8) for t in range(1, 5)]
    assert_agrees(run, truth.over_periods(DENSITY, chances))


def test_a_repair_takes_effect_in_exactly_its_period():
    variables = {"R": normal("where(t < 3, 0, 1)", 1), "S": normal(0, 1), "t": 0}
    run = solve(variables, "where(t <= 5, 3, 2) + R - S", life=years(7, renewed=["S"]))
    chances = [ndtr(-(level + Z)) for level in (3, 3, 4, 4, 4, 3, 3)]
    assert_agrees(run, truth.over_periods(DENSITY, chances))


@pytest.mark.slow
def test_a_system_with_a_discrete_variable_and_two_renewed_ones():
    defect = {"distribution": "discrete", "values": [0, 1.5], "probabilities": [0.99, 0.01]}
    variables = MEMBER | {"W": normal(0, 1), "defect": defect}
    states = {"up": "5.5 + R - S - defect - 0.1 * t", "down": "5 - R - W"}
    run = solve(variables, states, life=years(10, renewed=["S", "W"]))
    safe = [ndtr(5.5 + Z - [[0], [1.5]] - 0.1 * t) * ndtr(5 - Z) for t in range(1, 11)]
    assert_agrees(run, truth.over_periods(np.outer([0.99, 0.01], DENSITY), 1 - np.array(safe)))


@pytest.mark.slow
def test_without_renewed_variables_each_period_is_a_thin_slice():
    run = solve(MEMBER, "7 + R + S - 0.15 * t", life=years(30))
    by = ndtr(-(7 - 0.15 * np.arange(1, 31)) / np.sqrt(2))
    assert_agrees(run, [by, np.diff(by, prepend=0) / (1 - np.r_[0, by[:-1]])])


@pytest.mark.slow
def test_the_loads_of_past_years_tell_of_their_mean():
    variables = {"mean": normal(0, 1), "S": normal("mean", 1), "t": 0}
    loads = 1 + np.sin(np.arange(12) ** 2)
    seen = [
        {"at": {"t": t}, "measured": "S", "value": load, "std": 0.1}
        for t, load in enumerate(loads, 1)
    ]
    run = solve(variables, "5 - S", life=years(15, renewed=["S"], survived=12), observations=seen)
    weights = DENSITY * stats.norm.pdf(loads[:, None], Z, np.hypot(1, 0.1)).prod(axis=0)
    assert_agrees(run, truth.over_periods(weights, [ndtr(Z - 5)] * 3))


def test_a_measured_capacity():
    tables = cases.capacity()
    found = solve(tables["variables"], "R - 2", observations=tables["observations"])
    assert_agrees(found, 3.539e-6)
    assert found.estimate.prior["pf"] == pytest.approx(7.968e-3, rel=0.05)
    assert found.estimate.life is None and not found.estimate.warnings


def test_a_posterior_far_in_the_tail_is_found_and_doubted():
    seen = [{"measured": "R", "value": -9, "std": 0.1}]
    run = solve({"R": normal(0, 1), "S": normal(0, 1)}, "13 + R - S", observations=seen)
    mean, variance = -9 / 1.01, 0.01 / 1.01
    assert_agrees(run, ndtr(-(13 + mean) / np.sqrt(1 + variance)))
    moved = run.estimate.posterior["R"]
    assert [moved["mean"], moved["std"]] == pytest.approx([mean, variance**0.5], abs=0.006)
    assert "can hardly explain" in run.estimate.warnings[0]


def test_a_posterior_with_two_modes():
    seen = [{"measured": "(R - 0.1)^2", "value": 6, "std": 0.2}]
    run = solve({"R": normal(0, 1), "S": normal(0, 1)}, "6 - R - S", observations=seen)
    weights = DENSITY * stats.norm.pdf(6, (Z - 0.1) ** 2, 0.2)
    assert_agrees(run, weights @ ndtr(Z - 6) / weights.sum())


@pytest.mark.slow
def test_a_field_measured_in_forty_cells(tmp_path):
    places = np.linspace(0, 10, 60)
    (cells := tmp_path / "cells.csv").write_text("x\n" + "\n".join(map(str, places)))
    layout = {"points": str(cells), "correlation": "exponential", "length": 3, "terms": 60}
    variables = {"k": normal(0, 1) | {"field": layout}, "S": normal(0, 1)}
    values = np.sin(places[:40]) - 1
    seen = [{"measured": f"k[{i}]", "value": v, "std": 0.1} for i, v in enumerate(values)]
    run = solve(variables, "2.5 + k[44] - 0.5 * S", observations=seen)
    prior = np.exp(-np.abs(places - places[:, None]) / 3)
    gain = np.linalg.solve(prior[:40, :40] + 0.01 * np.eye(40), prior[:40, 44])
    assert_agrees(run, ndtr(-(2.5 + gain @ values) / np.sqrt(1.25 - gain @ prior[:40, 44])))
    assert run.estimate.posterior["k"]["mean"][44] == pytest.approx(gain @ values, abs=0.06)


def member(S, wear, t, extra):
    return {"effect": S + extra + 0.1 * t * np.exp(0.3 * wear)}


def proof_loaded(**settings):
    variables = MEMBER | {"wear": normal(0, 1), "extra": 0}
    proof = {"at": {"t": 2, "S": 0, "extra": 3}, "holds": "4 + R - effect"}
    tables = {"life": years(4, renewed=["S"], survived=2), "observations": [proof]}
    return solve(variables, "4 + R - effect", member, 0.1, settings, **tables)


@pytest.mark.slow
def test_a_proof_load_on_a_model_and_resuming_after_every_round():
    run = proof_loaded()
    reserve = [4 + Z[:, None] - 0.1 * t * np.exp(0.3 * Z[::40]) for t in range(1, 5)]
    weights = np.outer(DENSITY, DENSITY[::40]) * (reserve[1] > 3)
    assert_agrees(run, truth.over_periods(weights, ndtr(-np.array(reserve)), 2))
    assert proof_loaded(forget=True).estimate == run.estimate


@pytest.mark.slow
def test_runs_without_a_result_widen_the_interval():
    def fragile(R, S, t):
        return {"effect": np.where(S > 2.5, np.nan, S - R + 0.1 * t)}

    run = solve(MEMBER, "4 - effect", fragile, 0.2, life=years(2, renewed=["S"]))
    assert run.reason == "failed_simulations"
    assert run.estimate.interval[1] > 2 * ndtr(-2.5)


@pytest.mark.slow
def test_next_years_inspection_reuses_the_life(tmp_path):
    def run(name, observations, **method):
        tables = cases.tie(observations, t=[10, 20, 30, 40])
        job = Job(**tables, method={"batch": 8, "tolerance": 0.1, **method})
        return distrel.run(job, tmp_path / name, workers=0)

    first = run("first", [])
    second = run("second", [cases.DIAMETER | {"value": 18.0}], reuse=[tmp_path / "first"])
    assert second.converged and second.calls <= 8 and second.reused == first.calls
    true = truth.tie(2, [(20, 18.0)], ends=[10, 20, 30, 40])
    assert cases.table(second)[0] == pytest.approx(true, rel=0.1)
    assert second.prior["pf"] == pytest.approx(first.pf, rel=0.1)
    assert "first missed at t = 30" in str(second)


@pytest.mark.slow
@pytest.mark.parametrize(("yearly", "binds"), [(3.2, [True, False]), (3.9, [False, True])])
def test_a_design_just_meets_the_stricter_target_of_a_life(yearly, binds):
    life = years(10, renewed=["S"], beta=yearly)
    run = solve(MEMBER | {"d": 5}, "d + R - S - 0.05 * t", None, 0.1, life=life, design=SOUGHT)
    (d,) = run.estimate.design["values"].values()
    true = truth.over_periods(DENSITY, [ndtr(0.05 * t - d - Z) for t in range(1, 11)])
    assert_agrees(run, true)
    assert 0.8 < max(true[0, -1] / ndtr(-3), true[1].max() / ndtr(-yearly)) < 1.02
    assert [target["binds"] for target in run.estimate.design["targets"]] == binds


def test_a_life_weighs_the_parameters_that_few_data_leave_open():
    cubes = np.sin(np.arange(12) ** 2)
    variables = MEMBER | {"R": {"distribution": "normal", "data": cubes}}
    run = solve(variables, "4 + R - 0.5 * S", life=years(4, renewed=["S"], survived=1))
    scale, r = cubes.std(ddof=1), 3 * Z[::10]

    def life(density):
        return truth.over_periods(density, [ndtr(-2 * (4 + r))] * 4, 1)[0, -1]

    found, rng = run.estimate.predictive, np.random.default_rng(0)
    student = stats.t.pdf(r, 11, cubes.mean(), scale * np.sqrt(13 / 12))
    assert found["pf"] == pytest.approx(life(student), rel=0.06)
    stds = scale / np.sqrt(rng.chisquare(11, 3000) / 11)
    means = rng.normal(cubes.mean(), stds / np.sqrt(12))
    each = [life(density) for density in stats.norm.pdf(r, means[:, None], stds[:, None])]
    assert np.log(found["range"]) == pytest.approx(
        np.log(np.quantile(each, [0.025, 0.975])), abs=0.5
    )


@pytest.mark.parametrize(
    "seen",
    [
        [{"holds": "R - 1"}, {"holds": "0.5 - R"}],
        [{"measured": "sin(R)", "value": 3, "std": 0.01}],
    ],
)
def test_impossible_observations_are_refused(seen):
    with pytest.raises(InputError, match="no values of the variables give what was observed"):
        solve({"R": normal(0, 1)}, "3 - R", observations=seen)


SOUGHT = {"minimize": "d", "bounds": {"d": [2, 9]}, "beta": 3}
HOLDS = {"at": {"t": 1}, "holds": "R"}
COPULA = {"copulas": [{"variables": ["R", "S"], "family": "clayton", "tau": 0.3}]}
BOUNDED = MEMBER | {"S": {"distribution": "uniform", "lower": 0, "upper": 1}}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"sweep": {"t": [1, 2]}}, r"\[sweep\] does not combine"),
        ({"design": SOUGHT | {"minimize": "t", "bounds": {"t": [1, 2]}}}, "t is the time of"),
        ({"design": SOUGHT, "observations": [HOLDS]}, r"\[design\] does not combine"),
        ({"design": SOUGHT | {"beta": {"g": 3}}}, "one limit state does not combine"),
        ({"design": SOUGHT | {"beta": None}}, "there is no target"),
        ({"method": "mc"}, "mc does not combine"),
        ({"model": {"python": lambda R: R, "stochastic": True}}, "stochastic does not combine"),
        ({"life": years(3, renewd=["S"])}, "life.renewd: unknown key. Did you mean 'renewed'"),
        ({"life": {"renewed": ["S"]}}, "name one constant as the time"),
        ({"life": years(201)}, "at most 200 periods"),
        ({"life": {"t": [2, 1]}}, "rising"),
        ({"life": years(3, survived=3)}, "no period is left"),
        ({"life": years(3, beta=3, pf=0.1)}, "Keep one"),
        ({"life": years(3, renewed=["t"])}, "'t' is not a variable with a distribution"),
        ({"variables": MEMBER | {"R": normal("S", 1)}}, "ties R to S"),
        ({"dependence": COPULA}, "ties R to S"),
        ({"observations": [HOLDS] * 101}, "at most 100"),
        ({"observations": [{"holds": "R"}]}, "say when it was made"),
        ({"observations": [HOLDS | {"std": 1}]}, "or 'holds' alone"),
        ({"observations": [HOLDS | {"at": {"t": 1, "s": 2}}]}, "'s' is no single variable"),
        ({"observations": [HOLDS | {"holds": "Q"}]}, r"observations\[0\]: 'Q' is neither"),
        (
            {
                "variables": BOUNDED,
                "model": lambda S: {"y": S},
                "observations": [HOLDS | {"at": {"t": 1, "S": 2}}],
            },
            "only at values that S can take",
        ),
    ],
)
def test_what_cannot_be_answered_is_refused_by_name(tables, message):
    usual = {"variables": MEMBER | {"d": 1}, "life": years(3, renewed=["S"])}
    with pytest.raises(InputError, match=message):
        Job(limit_states={"g": "R - S"}, **usual | tables)
