"""The Python interface speaks Python: it names arguments, and never a flag."""

import math
import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

import distrel
from distrel.campaign.api import in_python_terms
from tests.support.commands import invoke

X = {"x": stats.norm()}


def job(**tables):
    return distrel.Job(X, **{"limit_states": {"g": "3 - x"}, "method": "form"} | tables)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: job(limit_states={"d": lambda y: 3 - y}),
            'limit_states.d: .* text, such as "3 - y"',
        ),
        (lambda: job(limit_states=lambda x: 3 - x), "limit_states: a limit state must be text"),
        (lambda: job(limit_states=[partial(max, 1)]), "limit_states: .* must be text"),
        (lambda: job(limit_states={"d": np.sin}), "limit_states.d: .* must be text"),
        (lambda: job(limit_states="3 - x"), "limit_states: must be a table"),
        (lambda: job(tolerance=0.1), r'a key of method, as in method=\{"tolerance"'),
        (lambda: job(limit_state={}), "Did you mean 'limit_states'"),
        (lambda: job(model=3), "model: 3 is not a function"),
        (lambda: job(correlation=np.eye(2)), "two names and a number"),
        (lambda: distrel.Job(), "missing a required argument: 'variables'"),
        (lambda: distrel.Job([stats.norm()], abs), "variables: must be a table"),
        (
            lambda: distrel.Job({"x": {"distribution": "normal", "mean": abs, "std": 1}}, abs),
            "variables.x.mean: a function cannot be stored",
        ),
        (lambda: distrel.Job.load(None), "path: None is not the path"),
        (lambda: distrel.run({"variables": X}), "job: .* is not a distrel.Job"),
        (lambda: distrel.run(job(), 5), "campaign: 5 is not the path"),
        (lambda: distrel.run(job(), workers="2"), "workers: '2' is not a whole number"),
        (lambda: distrel.run(job(), workers=-1), "^workers: must be from 0"),
        (lambda: distrel.run(job(), workers=1, cluster="a"), "`workers` and `cluster` exclude"),
        (lambda: distrel.run(job(), cluster={"kind": "slurm"}), "cluster: .* is not the path"),
        (lambda: distrel.run(job(), max_calls=9), r'overrides=\["method.max_calls='),
        (lambda: distrel.run(job(), overrides={"seed": 1}), "overrides: must be a list of texts"),
        (lambda: distrel.run(job(), overrides=["seed"]), "the override seed: write KEY=VALUE"),
        (lambda: distrel.run(job(), "."), "Give another folder with `campaign`"),
        (lambda: distrel.resume(job()), "campaign: <Job .* is not the path"),
    ],
)
def test_a_wrong_argument_is_named(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(distrel.InputError, match=message) as error:
        call()
    assert not re.search(r"--\w", str(error.value))


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("go on with --accept-changes.", "go on with accept_changes=True."),
        ("with --set model.on_error=unknown it", 'with overrides=["model.on_error=unknown"] it'),
        ("Use `distrel resume a-b.zarr`.", 'Use distrel.resume("a-b.zarr").'),
        ("or `distrel resume --repair`", "or `distrel resume --repair`"),
        ("It failed:\nusage: solver --workers N\nTry --accept-changes.", None),
    ],
)
def test_flags_become_arguments(text, wanted):
    assert in_python_terms(text) == (
        wanted or text.replace("--accept-changes", "accept_changes=True")
    )


@pytest.mark.parametrize(
    ("entry", "limit", "exact", "warned"),
    [
        ('"gumbel", mu = 100, sigma = 12', 190, 3.7304e-5, True),
        ('"gumbel", loc = 100, scale = 12', 190, -math.expm1(-math.exp(-90 / 12)), False),
        ('"lognormal", median = 30, cov = 0.6', 150, 1.851e-3, False),
    ],
)
def test_a_doubtful_name_is_warned_of_wherever_a_result_is_shown(
    entry, limit, exact, warned, tmp_path, capsys
):
    file, campaign = tmp_path / "job.toml", tmp_path / "c.zarr"
    file.write_text(
        f'[variables]\nx = {{ distribution = {entry} }}\n[limit_states]\ng = "{limit} - x"'
    )
    result = distrel.run(file, campaign, workers=0, overrides="method.name=form")
    assert result.pf == pytest.approx(exact, rel=0.01)
    shown = [" ".join(result.warnings), invoke(capsys, "check", file)[2]]
    if warned:
        invoke(capsys, "report", campaign, "--output", tmp_path / "report.html")
        shown.append((tmp_path / "report.html").read_text())
    assert ["would make the mean 106.93" in text for text in shown] == [warned] * len(shown)
