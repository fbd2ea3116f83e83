"""Campaigns with a cheaper model, on disk."""

import re

import numpy as np
import pytest
from scipy.special import ndtr

import distrel
from benchmarks import cheaper as benchmark
from distrel.report.page import render
from tests.support.commands import invoke, launched, wait_until

MODEL = """
import time
from pathlib import Path

import numpy as np

def solve(a, b, elements):
    with open(Path(__file__).with_name("runs.log"), "a") as log:
        print(a, b, elements, file=log)
    return {"sag": (a + b) / 2**0.5 * (1 - 1 / elements) + a / elements**2}

def slow(a, b, elements):
    time.sleep(0.4)  # Quicker runs share a task, which a kill repeats as a whole.
    return solve(a, b, elements)

def profile(a, b, elements):
    along = np.linspace(0, 1, 9 if elements > 5 else 5)
    return {"sag": solve(a, b, elements)["sag"] * along}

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


@pytest.mark.slow
def test_kills_during_both_kinds_of_run_repeat_no_finished_one(job, tmp_path):
    keys, path = [*COARSE, "model.python=model.py:slow"], tmp_path / "c"
    flags = [word for key in keys for word in ("--set", key)]
    job.with_name("runs.log").touch()
    finished = []
    for elements in ("1000000000.0", "5.0"):
        with launched("run", job, "--campaign", path, "--workers", "1", *flags) as process:
            wait_until(lambda end=elements: sum(run.endswith(end) for run in runs(job)) >= 3)
            finished += runs(job)[:-1]  # The last has yet to return.
            process.kill()
    result = distrel.resume(path, workers=0)
    assert {runs(job).count(run) for run in finished[-2:] + finished[:2]} == {1}
    assert len(runs(job)) <= result.calls + result.cheaper["coarse"]["calls"] + 2
    assert result.to_dict() == distrel.run(job, tmp_path / "d", workers=0, overrides=keys).to_dict()


@pytest.mark.slow
def test_arrays_of_other_lengths_are_corrected_verified_and_drawn(job, tmp_path):
    keys = [*COARSE, "model.python=model.py:profile", "limit_states.margin=3 - max(sag)"]
    result = distrel.run(job, path := tmp_path / "c", workers=0, overrides=keys)
    assert result.pf == pytest.approx(ndtr(-3), rel=0.05)
    assert not result.warnings
    assert distrel.verify(path, 100, workers=0).verification["agrees"]
    dots = distrel.open_campaign(path).plot("cheaper models").axes[0].lines[0].get_xydata()
    assert len(dots) == result.calls
    assert dots[:, 1] == pytest.approx(distrel.open_campaign(path).evaluations().g[:, 0])
    assert "Share of the cost" in render(distrel.open_campaign(path))


@pytest.mark.slow
def test_a_design_takes_a_cheaper_model(job, tmp_path):
    keys = [*COARSE, "variables.limit=3", "limit_states.margin=limit - sag"]
    keys += ["design={minimize='limit', bounds={limit=[2, 5]}, beta=3.5}"]
    result = distrel.run(job, tmp_path / "c", workers=0, overrides=keys)
    assert result.design["values"]["limit"] == pytest.approx(3.5, abs=0.03)


@pytest.mark.slow
def test_a_life_takes_a_cheaper_model(job, tmp_path):
    keys = [*COARSE, "variables.t=0", "limit_states.margin=3.5 - t / 20 - sag", "life.t=[5, 10]"]
    result = distrel.run(job, tmp_path / "c", workers=0, overrides=keys)
    assert [row["pf"] for row in result.life] == pytest.approx(ndtr(-np.r_[3.25, 3]), rel=0.05)


def test_check_compares_the_models(job, capsys):
    said = invoke(capsys, "check", job, "--set", COARSE[0])
    assert re.search(r"real model +coarse +correlation\nmargin +3 +3 +0\.99", said[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plane-20", "plane-20-second-mode", "yi-second-mode"])
def test_pf_is_right_with_a_good_guide_and_with_one_that_lacks_a_mode(name):
    run = benchmark.measure(name, seed=1, batch=4)
    assert run["converged"]
    assert abs(run["error"]) < 0.1
    assert run["dropped"] == ("second-mode" in name)
