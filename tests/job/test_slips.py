"""Slips that would otherwise pass in silence, or get a message that does not help."""

import re

import pytest

import distrel
from distrel.campaign.checks.trial import run_at_medians
from tests.support.campaigns import write_job

NORMAL = {"distribution": "normal", "mean": 1, "std": 0.1}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("variables.aera=2", "no such variable. Did you mean 'area'?"),
        ("tolerance=0.1", "job.toml: tolerance: this key belongs under [method]"),
        ("model.max_calls=10", "model.max_calls: this key belongs under [method]"),
        ("method.timeout=10", "method.timeout: this key belongs under [model]"),
        ("run.seed=2", "run.seed: this key belongs at the top"),
    ],
)
def test_a_key_in_the_wrong_place_is_refused(tmp_path, override, message):
    with pytest.raises(distrel.InputError, match=re.escape(message)):
        distrel.Job.load(write_job(tmp_path), [override])


def test_an_override_may_add_a_variable_that_is_used(tmp_path):
    overrides = ["variables.k=2", "limit_states.strength=margin - k - allowed"]
    assert distrel.Job.load(write_job(tmp_path), overrides).warnings == []


def test_a_variable_that_a_default_hides_is_warned_of(tmp_path, caplog):
    job = distrel.Job({"a": NORMAL, "widht": NORMAL}, lambda a, width=1: a - 0.9, method="form")
    distrel.run(job, tmp_path / "c.zarr", workers=0)
    assert re.findall(r"variables.(\w+) has no effect", caplog.text) == ["widht"]


def test_the_file_or_folder_that_was_meant_is_named(tmp_path):
    write_job(tmp_path).rename(tmp_path / "bar.toml")
    for wrong in (tmp_path, tmp_path / "bar.py"):
        with pytest.raises(distrel.InputError, match=r"such as .*bar\.toml"):
            distrel.Job.load(wrong)
    (tmp_path / "bar.zarr").mkdir()
    for wrong in ("bar", "bar.toml"):
        with pytest.raises(distrel.InputError, match=r"Did you mean 'bar\.zarr'"):
            distrel.open_campaign(tmp_path / wrong)


def test_a_bare_result_is_told_to_take_its_name():
    job = distrel.Job({"a": NORMAL}, lambda a: a, limit_states={"yielding": "2 - stress"})
    with pytest.raises(distrel.InputError, match=r'^limit_states: .*\n.*Return \{"stress"'):
        run_at_medians(job)
