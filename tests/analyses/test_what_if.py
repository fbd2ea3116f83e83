"""Other questions from the simulations of one campaign."""

import json

import numpy as np
import pytest
from scipy.special import ndtr

import distrel
from distrel.report.page import render
from distrel.storage.campaign import Store
from tests.problem.variables import variable
from tests.support.commands import invoke


def model(x, y, gain):
    return {"response": gain * np.sinh((x + y) / np.sqrt(8))}


def job(reuse=None, max_calls=None, sweep=None, limit=3.0, mean=0.0, std=1.0):
    """β is the `limit`, for standard variables and no gain."""
    variables = {name: variable("normal", mean=mean, std=std) for name in "xy"}
    method = {"reuse": reuse and [str(reuse)], "max_calls": max_calls}
    states = {"g": "sinh(limit / 2) - response"}
    variables |= {"limit": limit, "gain": 1.0}
    return distrel.Job(variables, model, limit_states=states, method=method, sweep=sweep)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    path = tmp_path_factory.mktemp("what-if") / "first.zarr"
    assert distrel.run(job(), path, workers=0, overrides=["seed=1"]).converged
    return path


def run(asked, tmp_path, name="c"):
    return distrel.run(asked, tmp_path / name, workers=0, overrides=["seed=2"])


def test_an_unchanged_question_costs_no_call(first, tmp_path):
    result = run(job(first), tmp_path)
    assert (result.calls, result.converged) == (0, True)
    assert result.pf == pytest.approx(ndtr(-3), rel=0.05)


def test_the_interval_widens_as_the_question_moves_away(first, tmp_path):
    near, far = (run(job(first, 0, limit=beta), tmp_path, str(beta)) for beta in (2.9, 6.5))
    for result, beta in ((near, 2.9), (far, 6.5)):
        assert result.calls == 0
        assert result.interval[0] <= ndtr(-beta) <= result.interval[1]
    assert (near.converged, far.stop_reason) == (True, "max_calls")
    assert far.interval[1] > 2 * far.interval[0]


def test_points_that_have_shrunk_together_vouch_for_nothing(first, tmp_path):
    result = run(job(first, 0, std=3.0, limit=9.0), tmp_path)
    assert json.loads(Store(tmp_path / "c").marker.memory) == {}
    assert not result.converged
    assert result.interval[0] <= ndtr(-3) <= result.interval[1]


def test_a_curve_over_a_threshold_from_one_pf(first, tmp_path, capsys):
    result = run(job(first, 0, sweep={"limit": [2.0, 3.0]}), tmp_path)
    assert [point["pf"] for point in result.sweep] == pytest.approx(ndtr([-2, -3]), rel=0.05)
    code, out, _ = invoke(capsys, "export", tmp_path / "c", "--sweep")
    header, *rows = (line.split(",") for line in out.splitlines())
    assert (code, header) == (0, ["limit", "pf", "beta", "lower", "upper"])
    assert [float(row[1]) for row in rows] == [point["pf"] for point in result.sweep]
    assert invoke(capsys, "export", first, "--sweep")[0] == 2


@pytest.mark.slow
def test_a_constant_of_the_model_may_be_varied_in_only_one_of_two_campaigns(first, tmp_path):
    swept = run(job(first, sweep={"gain": [1.0, 1.5]}), tmp_path, "swept")
    assert swept.reused == distrel.open_campaign(first).result.calls
    exact = ndtr(-2 * np.arcsinh(np.sinh(1.5) / np.array([1.0, 1.5])))
    assert [point["pf"] for point in swept.sweep] == pytest.approx(exact, rel=0.05)
    gains = distrel.open_campaign(tmp_path / "swept").evaluations().x[:, -1]
    back = run(job(tmp_path / "swept", 0), tmp_path, "back")
    assert back.reused == np.sum(gains == 1.0) < len(gains)
    assert back.pf == pytest.approx(ndtr(-3), rel=0.05)


def test_with_no_call_allowed_the_solver_need_not_be_installed(tmp_path):
    (tmp_path / "old.csv").write_text("x,y\n" + "\n".join(f"{x},{2 * x}" for x in range(-4, 5)))
    asked = distrel.Job(
        {"x": variable("normal", mean=0, std=1)},
        {"command": ["no-such-solver", "{{ x }}"], "outputs": {"y": {"regex": "(.+)"}}},
        limit_states={"g": "5 - y"},
        method={"reuse": [str(tmp_path / "old.csv")], "max_calls": 0},
    )
    assert distrel.run(asked, tmp_path / "c").pf == pytest.approx(ndtr(-2.5), rel=0.02)
    assert "9 reused" in render(distrel.open_campaign(tmp_path / "c"))
    with pytest.raises(distrel.InputError, match="no-such-solver"):
        distrel.resume(tmp_path / "c", overrides=["method.max_calls=5"])


def test_rows_without_a_constant_that_moves_a_distribution_are_all_of_use(tmp_path):
    rows = [f"{x},{x**2}" for x in (1, 3, 5, 7, 9, 11)]
    (tmp_path / "old.csv").write_text("\n".join(["x,y", *rows]))
    asked = distrel.Job(
        {"x": variable("normal", mean="m", std=0.2), "m": 5},
        lambda x: {"y": x**2},
        limit_states={"g": "100 - y"},
        method={"reuse": [str(tmp_path / "old.csv")], "max_calls": 0},
        design={"minimize": "-m", "bounds": {"m": [1, 11]}, "beta": 3},
    )
    result = run(asked, tmp_path)
    assert result.reused == 6
    assert result.design["values"]["m"] == pytest.approx(9.4, abs=0.05)
