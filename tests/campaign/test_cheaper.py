"""Campaigns with a cheaper model, on disk."""

import numpy as np
import pytest
from scipy.special import ndtr

import distrel

MODEL = """
from pathlib import Path

def solve(a, b, elements):
    with open(Path(__file__).with_name("runs.log"), "a") as log:
        print(a, b, elements, file=log)
    return {"sag": (a + b) / 2**0.5 * (1 - 1 / elements) + a / elements**2}

def broken(a, b):
    raise RuntimeError("no mesh")
"""
JOB = """
seed = 1
[variables]
a = { distribution = "normal", mean = 0, std = 1 }
b = { distribution = "normal", mean = 0, std = 1 }
elements = 1e9
[model]
python = "model.py:solve"
[limit_states]
margin = "3 - sag"
[method]
batch = 4
"""
COARSE = ["cheaper.coarse.constants.elements=5", "cheaper.coarse.cost=0.1"]


@pytest.fixture
def job(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def runs(job):
    return job.with_name("runs.log").read_text().splitlines()


def test_pf_is_the_real_models_and_a_resume_repeats_no_run(job, tmp_path):
    path, limited = tmp_path / "c", [*COARSE, "method.max_cost=9.5"]
    first = distrel.run(job, path, workers=0, overrides=limited)
    assert first.stop_reason == "max_cost"
    assert first.cost <= 9.5
    result = distrel.resume(path, workers=0, overrides=["method.max_cost=80"])
    assert result.converged
    assert result.pf == pytest.approx(ndtr(-3), rel=0.05)
    coarse = result.cheaper["coarse"]
    assert len(set(runs(job))) == len(runs(job)) == result.calls + coarse["calls"]
    assert result.cost == pytest.approx(result.calls + 0.1 * coarse["calls"])
    assert coarse["correlation"] > 0.99
    assert distrel.open_campaign(path / "cheaper/coarse").result.calls == coarse["calls"]


@pytest.mark.slow
def test_a_finished_coarse_campaign_serves_as_the_cheaper_models_runs(job, tmp_path):
    coarse = distrel.run(job, tmp_path / "coarse", workers=0, overrides=["variables.elements=5"])
    keys = [*COARSE, f"method.reuse=['{tmp_path / 'coarse'}']"]
    result = distrel.run(job, tmp_path / "c", workers=2, overrides=keys)
    assert result.reused == 0
    assert result.pf == pytest.approx(ndtr(-3), rel=0.05)
    assert distrel.open_campaign(tmp_path / "c/cheaper/coarse").result.reused == coarse.calls


def test_a_guide_that_crashes_is_dropped(job, tmp_path):
    keys = ["cheaper.coarse.python=model.py:broken"]
    result = distrel.run(job, tmp_path / "c", workers=0, overrides=keys)
    assert result.pf == pytest.approx(ndtr(-3), rel=0.05)
    assert any("coarse was dropped" in w and "no mesh" in w for w in result.warnings)


@pytest.mark.slow
def test_a_sweep_takes_a_cheaper_model(job, tmp_path):
    keys = [*COARSE, "variables.limit=3", "limit_states.margin=limit - sag", "sweep.limit=[2, 3]"]
    result = distrel.run(job, tmp_path / "c", workers=0, overrides=keys)
    assert [row["pf"] for row in result.sweep] == pytest.approx(ndtr(-np.r_[2, 3]), rel=0.05)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("cheaper.coarse.cost=0.1", "the real model again"),
        ("cheaper.coarse.constants.element=5", "constants.element"),
    ],
)
def test_a_slip_is_refused(job, key, words):
    with pytest.raises(distrel.InputError, match=words):
        distrel.Job.load(job, [key])
