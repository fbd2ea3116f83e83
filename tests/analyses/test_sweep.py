"""Curves against closed forms, through whole campaigns."""

import numpy as np
import pytest
from scipy.special import ndtr

import distrel
from distrel.report.page import render
from tests.problem.variables import variable
from tests.support.campaigns import threaded_cluster

NORMAL = variable("normal", mean=0, std=1)
LEVELS = [1.0, 2.0, 3.5]


def shifted(x, y, level):
    return level - (x + y) / np.sqrt(2)


def unshifted(x, y):
    return {"sum": (x + y) / np.sqrt(2)}


def job(sweep=None, model=shifted, variables=None, **tables):
    variables = {"x": NORMAL, "y": NORMAL, "level": 2.5} | (variables or {})
    return distrel.Job(variables, model, sweep=sweep or {"level": LEVELS}, seed=1, **tables)


def assert_curve(result, exact):
    assert result.converged
    for point, pf in zip(result.sweep, exact, strict=True):
        lower, upper = point["interval"]
        assert lower <= pf <= upper
        assert upper - lower <= 0.1 * point["pf"]
        assert ndtr(-point["beta"]) == pytest.approx(point["pf"])


WHERE = {
    "the model": {},
    "a limit state": {"model": unshifted, "limit_states": {"g": "level - sum"}},
    "a distribution": {
        "model": unshifted,
        "limit_states": {"g": "-sum"},
        "variables": {"x": variable("normal", mean="-level * sqrt(2)", std=1)},
    },
    "no model": {"model": None, "limit_states": {"g": "level - (x + y) / sqrt(2)"}},
}


@pytest.mark.parametrize("where", WHERE)
def test_a_constant_may_feed(where, tmp_path):
    result = distrel.run(job(**WHERE[where]), tmp_path / "c", workers=0)
    assert_curve(result, ndtr(-np.array(LEVELS)))
    assert [point["at"] for point in result.sweep] == [{"level": level} for level in LEVELS]
    assert result.pf == pytest.approx(ndtr(-2.5), rel=0.05)
    assert result.regions[0]["alpha"] == pytest.approx({"x": -0.707, "y": -0.707}, abs=0.02)
    assert result.calls < 35


@pytest.mark.slow
def test_a_resumed_sweep_takes_the_path_of_an_unbroken_one(tmp_path):
    whole = distrel.run(job(), tmp_path / "whole", workers=0)
    part = distrel.run(job(), tmp_path / "c", workers=0, overrides=["method.max_calls=9"])
    assert (part.stop_reason, len(part.sweep)) == ("max_calls", 3)
    assert distrel.run(job(), tmp_path / "c", workers=0) == whole
    with pytest.raises(distrel.InputError, match="the question was changed"):
        distrel.run(job({"level": [1.0, 2.0, 3.0, 3.5]}), tmp_path / "c", workers=0)


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_batches_on_a_cluster(asynchronous, tmp_path):
    with threaded_cluster(2, 2) as client:
        batched = job(method={"asynchronous": asynchronous})
        result = distrel.run(batched, tmp_path / "c", client=client)
    assert result.converged
    assert [p["pf"] for p in result.sweep] == pytest.approx(ndtr(-np.array(LEVELS)), rel=0.05)
    assert asynchronous or result.rounds < result.calls / 2


@pytest.mark.slow
def test_a_grid_with_points_that_never_fail_and_its_report(tmp_path):
    uniform = variable("uniform", lower=0, upper=1)
    grid = {"level": [0.5, 0.9, 1.5], "gain": [0.8, 1.0]}
    variables = {"x": uniform, "level": 0.9, "gain": 1.0}
    asked = distrel.Job(variables, limit_states={"g": "level - gain * x"}, sweep=grid, seed=1)
    result = distrel.run(asked, tmp_path / "c", workers=0)
    assert result.converged
    assert [p["pf"] for p in result.sweep] == pytest.approx([0.375, 0.5, 0, 0.1, 0, 0], rel=0.05)
    assert 0 < result.sweep[-1]["interval"][1] < 1e-6
    page = render(distrel.open_campaign(tmp_path / "c"))
    assert all(f">{text}</text>" in page for text in ("gain = 0.8", "upper bound", "1e-4"))


def _gumbel_both_above(tau, z):
    p = ndtr(z)
    return 1 - 2 * p + p ** (2 ** (1 - tau))


FIELD = {"points": [0, 1, 2], "correlation": "gaussian", "length": 1e3}
KINDS = {
    "a copula": (
        {"x": NORMAL, "y": NORMAL},
        "2 - min(x, y)",
        {"copulas": [{"variables": ["x", "y"], "family": "gumbel", "tau": "k"}]},
        lambda k: _gumbel_both_above(k, 2.0),
    ),
    "a discrete variable": (
        {"n": variable("discrete", values=[2, 3], probabilities=["k", "1 - k"]), "x": NORMAL},
        "n - x",
        None,
        lambda k: k * ndtr(-2) + (1 - k) * ndtr(-3),
    ),
    "a conditional variable": (
        {"x": NORMAL, "y": variable("normal", mean="k * x", std=1)},
        "3 - y",
        None,
        lambda k: ndtr(-3 / np.hypot(1, k)),
    ),
    "a field": (
        {"soil": variable("normal", mean="2 + k", std=1, field=FIELD)},
        "mean(soil)",
        None,
        lambda k: ndtr(-2 - k),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_in(kind, tmp_path):
    variables, state, dependence, exact = KINDS[kind]
    tables = {"limit_states": {"g": state}, "dependence": dependence, "sweep": {"k": [0.1, 0.7]}}
    asked = distrel.Job(variables | {"k": 0.1}, **tables, seed=1)
    result = distrel.run(asked, tmp_path / "c", workers=0)
    assert result.converged
    assert [p["pf"] for p in result.sweep] == pytest.approx([exact(0.1), exact(0.7)], rel=0.05)
