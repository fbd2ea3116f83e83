"""Discrete values and constants of which the simulations say nothing until one has them."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

import distrel
from benchmarks.shipped import of_job
from tests.methods.problems import holds, warned

CHANCES = np.array([0.2, 0.15, 0.1, 0.03, 0.07, 0.1, 0.15, 0.2])
FACTORS = np.array([1, 0.9, 0.85, 1.3, 0.9, 0.95, 1.0, 1.05])
LOAD = {"distribution": "normal", "mean": 100, "std": 10}


def wind(stress, chances=CHANCES, **tables):
    sector = {"distribution": "discrete", "values": list(range(8)), "probabilities": list(chances)}

    def model(sector, load, a):
        return {"stress": stress(np.asarray(sector, dtype=int), load) / a}

    variables = {"sector": sector, "load": LOAD, "a": 1.0}
    settings = {"python": model, "vectorized": True}
    job = distrel.Job(variables, settings, limit_states={"g": "145 - stress"}, **tables)
    return of_job("", job, 0.0)


def scaled(sector, load):
    return FACTORS[sector] * load


def pf_of(a=1.0, chances=CHANCES, factors=FACTORS):
    return chances @ ndtr((100 - 145 * a / factors) / 10)


@pytest.mark.parametrize("seed", [1, 3, *(pytest.param(s, marks=pytest.mark.slow) for s in (4, 5))])
def test_the_worst_of_eight_sectors_is_found(seed):
    done = wind(scaled).solve(seed, batch=4)
    assert done.converged
    assert done.estimate.pf == pytest.approx(pf_of(), rel=0.05)
    assert not done.estimate.warnings


def test_a_sector_that_differs_only_in_its_slope_is_found():
    done = wind(lambda s, load: 100 + np.where(s == 3, 3, 1.2) * (load - 100)).solve(2, batch=4)
    pf = 0.03 * ndtr(-1.5) + 0.97 * ndtr(-3.75)
    assert done.converged
    assert done.estimate.pf == pytest.approx(pf, rel=0.05)


def test_a_rare_state_in_the_middle_of_the_list_is_found():
    chances = np.array([0.2, 0.18, 0.1 - 1e-5, 1e-5, 0.07, 0.1, 0.15, 0.2])
    factors = np.where(np.arange(8) == 3, 2, FACTORS)
    done = wind(lambda s, load: factors[s] * load, chances).solve(1, batch=4)
    assert holds(done.estimate, pf := pf_of(1, chances, factors))
    assert done.estimate.pf == pytest.approx(pf, rel=0.05)


def test_states_that_the_budget_leaves_untried_are_named_and_in_the_interval():
    done = wind(scaled).solve(1, batch=4, max_calls=4)
    tried = wind(scaled).space.to_physical(done.method.evaluations.u)[:, 0]
    assert 3 not in tried
    assert warned(done, "No simulation had sector = ")
    assert done.estimate.interval[1] >= np.delete(CHANCES, tried.astype(int)).sum()


@pytest.mark.slow
def test_a_design_and_a_sweep_allow_for_the_worst_sector():
    design = {"minimize": "a", "bounds": {"a": [0.5, 2]}, "beta": 3.8}
    found = wind(scaled, design=design).solve(1, batch=4).estimate.design["values"]["a"]
    assert found == pytest.approx(brentq(lambda a: pf_of(a) - ndtr(-3.8), 0.5, 2), rel=0.005)
    curve = wind(scaled, sweep={"a": [0.9, 1.0, 1.1]}).solve(1, batch=4).estimate.sweep
    assert [row["pf"] for row in curve] == pytest.approx([*map(pf_of, (0.9, 1, 1.1))], rel=0.05)


def squared(a, k):
    return {"y": a * k**2}


@pytest.mark.parametrize("k", [1.1, {"distribution": "normal", "mean": 1.1, "std": 1e-3}])
def test_nothing_is_claimed_of_an_input_that_no_reused_point_varies(tmp_path, k):
    a, margin = {"distribution": "normal", "mean": 1, "std": 0.2}, {"g": "1.6 - y"}
    table = tmp_path / "runs.csv"
    table.write_text("a,k,y\n" + "".join(f"{x},1.1,{x * 1.21}\n" for x in np.linspace(0.4, 2, 9)))
    asked = {"sweep": {"k": [1.2]}} if k == 1.1 else {}
    job = distrel.Job(
        {"a": a, "k": k}, squared, limit_states=margin, method={"reuse": [table]}, **asked
    )
    result = distrel.run(job, tmp_path / "c", workers=0, overrides=["method.max_calls=0"])
    interval = result.sweep[0]["interval"] if asked else result.interval
    # Some of the runs failed, so at their own constants Pf is not zero.
    assert tuple(interval) == (0 if asked else pytest.approx(0.005, abs=0.005), 1)
    assert any("Every simulation had k = 1.1" in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_one_bad_pair_of_two_lists_is_found(tmp_path):
    def model(x, a, b):
        return (112 if (a, b) == ("c", "y") else 140) - x

    a, b = ({"distribution": "categorical", "values": list(v)} for v in ("abcd", "wxyz"))
    job = distrel.Job({"x": LOAD, "a": a, "b": b}, model, seed=4)
    result = distrel.run(job, tmp_path / "c", workers=0)
    assert result.pf == pytest.approx((ndtr(-1.2) + 15 * ndtr(-4)) / 16, rel=0.05)
