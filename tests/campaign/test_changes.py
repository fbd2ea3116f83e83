import hashlib
from dataclasses import replace

import pytest
from scipy import stats

import distrel
from distrel.simulation.model import FUNCTION, PYTHON
from distrel.simulation.python.callables import describe
from distrel.storage.campaign import lock_for_writing

pytestmark = pytest.mark.usefixtures("walk")

MORE = {"workers": 0, "overrides": ["method.max_calls=99"]}


@pytest.fixture
def started(job):
    distrel.run(job, workers=0, overrides=["method.max_calls=5"])


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and "locks" not in file.parts)
    return {file: file.read_bytes() for file in files}


@pytest.mark.usefixtures("started")
@pytest.mark.parametrize(
    ("file", "old", "new", "named", "acceptable"),
    [
        ("bar.py", "def solve", "# A comment.\ndef solve", "bar.py was changed", True),
        ("job.toml", "area = 1.0", "area = 1.00001", "constant area", True),
        ("job.toml", "10, std = 1", '10, std = 1, unit = "N"', "variables.r", True),
        ("job.toml", "margin - allowed", "-allowed + margin", "limit_states.strength", True),
        ("job.toml", "mean = 10", "mean = 11", "variables.r", False),
        ("job.toml", "allowed = 0.0", "allowed = 0.1", "constant allowed", False),
        ("job.toml", 'allowed"', 'allowed"\nmore = "9 - load"', "limit_states.more", False),
        ("job.toml", "seed = 1", "seed = 2", "seed was changed", False),
        ("job.toml", "[model]", "[method]\nname = 'mc'\n[model]", "method.name", False),
    ],
)
def test_a_changed_job_is_refused_unless_harmless(job, tmp_path, file, old, new, named, acceptable):
    before = contents(tmp_path / "bar.zarr")
    edit(tmp_path / file, old, new)
    with pytest.raises(distrel.InputError, match=named):
        distrel.resume("bar.zarr", **MORE)
    with pytest.raises(distrel.InputError, match=named):
        distrel.run(job, accept_changes=not acceptable, **MORE)
    assert contents(tmp_path / "bar.zarr") == before
    if acceptable:
        result = distrel.resume("bar.zarr", accept_changes=True, **MORE)
        assert result.converged
        assert named in result.warnings[0]
        assert distrel.resume("bar.zarr") == result


def test_budgets_and_limits_may_be_edited_in_the_file(job):
    edit(job, "[model]", "[method]\nmax_calls = 5\n[model]")
    assert distrel.run(job, workers=0).calls == 5
    edit(job, "5\n[model]", "50\n[model]\nretries = 2")
    result = distrel.resume("bar.zarr", workers=0)
    assert (result.converged, result.warnings) == (True, ())


@pytest.mark.parametrize("target", ["results", "results/notes.txt", "results/notes.txt/c.zarr"])
def test_what_is_not_a_campaign_is_left_alone(job, tmp_path, target):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(distrel.InputError, match="another folder with `campaign`"):
        distrel.run(job, target, workers=0)
    assert contents(tmp_path) == before


def test_an_empty_folder_or_a_new_path_becomes_the_campaign(job, tmp_path):
    (tmp_path / "empty").mkdir()
    assert distrel.run(job, "empty", workers=0) == distrel.run(job, "a b/é/c.zarr", workers=0)


def function_job(terms, **method):
    names = {}
    exec(f"def model(a, b, c):\n    return 5 - sum([a, b, c][0:{terms}])", names)
    variables = {name: stats.norm() for name in "abc"}
    return distrel.Job(variables, names["model"], seed=1, method={"name": "form", **method})


def recorded_as(campaign, digest, python):
    with lock_for_writing(campaign) as writer:
        header = writer.header
        versions = header.versions | {"python": f"{python}.1"}
        writer.set_header(replace(header, model={FUNCTION: digest}, versions=versions))


def test_a_function_that_version_0_1_recorded_goes_on_and_is_then_known_in_full(tmp_path):
    job, campaign = function_job(2), tmp_path / "c.zarr"
    pf = distrel.run(job, campaign, workers=0).pf
    former = hashlib.sha256(describe(job.model.function, complete=False)).hexdigest()
    recorded_as(campaign, former, PYTHON)
    assert distrel.run(function_job(2, reuse=[campaign]), tmp_path / "d.zarr", workers=0).reused
    again = distrel.run(function_job(2), campaign, workers=0)
    assert (again.pf, "on the user's word" in "".join(again.warnings)) == (pf, False)
    with pytest.raises(distrel.InputError, match="the model function was changed"):
        distrel.run(function_job(3), campaign, workers=0)


@pytest.mark.parametrize("digest", ["3.9 0123", "0123"], ids=["today's", "of version 0.1"])
def test_a_campaign_of_another_python_says_so(tmp_path, digest):
    campaign = tmp_path / "c.zarr"
    distrel.run(function_job(2), campaign, workers=0)
    recorded_as(campaign, digest, "3.9")
    for job, path in ((function_job(2), campaign), (function_job(2, reuse=[campaign]), "d.zarr")):
        with pytest.raises(distrel.InputError, match=f"on Python 3.9, and this is Python {PYTHON}"):
            distrel.run(job, tmp_path / path, workers=0)
    result = distrel.run(function_job(2), campaign, workers=0, accept_changes=True)
    assert f"Python 3.9 became {PYTHON}" in "".join(result.warnings)
    with pytest.raises(distrel.InputError, match="the model function was changed"):
        distrel.run(function_job(3), campaign, workers=0)
