"""Stochastic models: the seeds that they get, and what becomes of those."""

import csv
import io
import re

import numpy as np
import pytest
import xarray
from scipy import stats

import distrel
from benchmarks.shipped import of_job
from distrel.campaign.checks.trial import repeat_medians, run_at_medians
from distrel.sampling.seeds import run_seeds
from tests.support.commands import invoke

X = {"x": stats.norm(0, 1)}
PYTHON = """
import os

def solve(x, seed):
    assert type(seed) is int
    return {"a": seed, "b": int(os.environ["DISTREL_SEED"])}

def many(x, seed):
    assert seed.shape == x.shape and seed.dtype.kind == "i"
    return {"a": seed, "b": seed}
"""
MODELS = {
    "python": {"python": "model.py:solve"},
    "vectorized": {"python": "model.py:many", "vectorized": True},
    "solver": {
        "command": ["sh", "-c", "echo x={{ x }} a={{ seed }} b=$DISTREL_SEED"],
        "outputs": {"a": {"regex": r"a=(\d+) "}, "b": {"regex": r"b=(\d+)"}},
    },
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(PYTHON)


def rows_of(campaign, model="python", variables=X, **method):
    model = MODELS[model] | {"stochastic": True}
    job = distrel.Job(variables, model, method={"name": "mc", **method}, seed=1)
    distrel.run(job, campaign, workers=0)
    return distrel.open_campaign(campaign).evaluations()


def test_seeds_are_distinct_and_evenly_spread():
    seeds = run_seeds(np.arange(300_000), 5)
    assert len(np.unique(seeds)) == len(seeds)
    assert 1 <= seeds.min() < seeds.max() < 2**31
    assert stats.kstest(seeds / 2**31, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(seeds[1:], seeds[:-1])[0, 1]) < 0.01


@pytest.mark.parametrize("model", MODELS)
def test_each_run_gets_the_seed_that_is_stored(model):
    rows = rows_of("c.zarr", model, max_calls=5)
    assert len(set(rows.seed)) == 5
    assert (rows.outputs == rows.seed[:, None]).all()
    assert (xarray.open_zarr("c.zarr/evaluations").seed[:5] == rows.seed).all()


def test_a_resumed_campaign_gives_the_seeds_of_an_uninterrupted_one():
    rows_of("parts.zarr", max_calls=3)
    assert (
        rows_of("parts.zarr", max_calls=7).seed == rows_of("whole.zarr", max_calls=7).seed
    ).all()


@pytest.mark.parametrize("source", ["first.zarr", "first.csv"])
def test_reuse_keeps_the_seeds_and_the_runs_at_equal_points(source, capsys, tmp_path):
    coin = {"x": stats.bernoulli(0.5)}
    first = rows_of("first.zarr", variables=coin, max_calls=6)
    _, table, _ = invoke(capsys, "export", "first.zarr")
    assert [int(row["seed"]) for row in csv.DictReader(io.StringIO(table))] == first.seed.tolist()
    (tmp_path / "first.csv").write_text(table)
    rows = rows_of("second.zarr", variables=coin, max_calls=6, reuse=[source, source])
    assert rows.seed[:6].tolist() == first.seed.tolist()
    assert len(rows) == len(set(rows.seed)) == 12


@pytest.mark.parametrize("method", ["mc", "subset"])
def test_pf_includes_the_scatter(method):
    def model(x, seed):
        return {"g": 4 - x - np.random.default_rng(seed).standard_normal(np.shape(x))}

    job = distrel.Job(X, {"python": model, "stochastic": True, "vectorized": True})
    run = of_job("", job, None).solve(1, method, tolerance=0.25)
    assert run.method.study.stochastic
    assert run.estimate.interval[0] < stats.norm.sf(4 / np.sqrt(2)) < run.estimate.interval[1]


def test_a_constant_named_seed_is_an_ordinary_one():
    job = distrel.Job({**X, "seed": 7}, lambda x, seed: seed - x)
    assert run_at_medians(job).margins == {"g": 7}


@pytest.mark.parametrize(
    ("variables", "model", "method", "message"),
    [
        ({**X, "seed": 7}, {"stochastic": True}, "auto", "no variable or constant can"),
        (X, {"stochastic": True}, "form", "form cannot take a stochastic model"),
        (X, {"stochastic": True}, "ak-mcs", "ak-mcs cannot take a stochastic model"),
        (X, {}, "auto", "set stochastic = true"),
    ],
)
def test_refusals(variables, model, method, message):
    with pytest.raises(distrel.InputError, match=message):
        distrel.Job(variables, MODELS["python"] | model, method=method)


def test_a_campaign_cannot_turn_stochastic():
    job = distrel.Job(X, lambda x: 3 - x, method={"name": "mc", "max_calls": 2})
    distrel.run(job, "c.zarr", workers=0)
    with pytest.raises(distrel.InputError, match=r"model\.stochastic was changed"):
        distrel.run(job, "c.zarr", overrides=["model.stochastic=true"], accept_changes=True)


@pytest.mark.parametrize(
    ("draw", "stochastic", "warning"),
    [
        ("0", False, None),
        ("1e-12 * STREAM.random()", False, None),
        ("STREAM.random()", False, "Set stochastic = true"),
        ("random.Random(seed).random()", True, None),
        ("STREAM.random()", True, "same point and seed"),
        ("random.Random(1).random()", True, "Another seed gave the same"),
    ],
)
def test_check_sees_whether_the_model_is_as_random_as_declared(tmp_path, draw, stochastic, warning):
    stream = "random.Random()" if stochastic else "random.Random(0)"
    code = f"import random\nSTREAM = {stream}\ndef solve(x, seed=0):\n    return 3 - x + {draw}\n"
    (tmp_path / "model.py").write_text(code)
    job = distrel.Job(X, {"python": "model.py:solve", "stochastic": stochastic})
    said = repeat_medians(job, run_at_medians(job))
    assert re.search(warning, str(said)) if warning else said is None
