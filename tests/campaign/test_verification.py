"""`distrel verify`, after campaigns of the bar."""

import json
import shutil

import pytest
from scipy import stats

import distrel
from tests.support.campaigns import PF, calls_made, write_job
from tests.support.commands import invoke, launched, wait_until

HERE = ("--workers", 0, "--json")
FLAW = (
    "r -= 100 * (r > 12.6 and (HERE / 'flaw').exists()); "
    "time.sleep(0.05 * (HERE / 'slow').exists())"
)
"""A second failure region, twice as likely as the first, that opens once a campaign has ended."""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bar")
    changes = ["method.batch=8", "method.tolerance=0.1"]
    distrel.run(write_job(folder, FLAW), folder / "bar.zarr", workers=0, overrides=changes)
    return folder


@pytest.fixture
def campaign(original, tmp_path):
    for name in ("calls", "flaw", "slow"):
        (original / name).unlink(missing_ok=True)
    return shutil.copytree(original / "bar.zarr", tmp_path / "bar.zarr")


@pytest.mark.slow
def test_a_right_result_is_confirmed_extended_and_left_as_it_was(campaign, original, capsys):
    before = distrel.open_campaign(campaign).result.to_dict()
    for calls in (40, 40, 150):
        code, out, _ = invoke(capsys, "verify", campaign, "--calls", calls, *HERE)
        check = (result := json.loads(out))["verification"]
        assert (code, check["agrees"], check["calls"]) == (0, True, calls)
        assert len(calls_made(original)) == calls
        assert check["interval"][0] < PF < check["interval"][1]
        assert result == before | {"verification": check}
    assert check["interval"][1] < 3 * check["interval"][0]
    later = distrel.resume(campaign, workers=0, overrides=["method.tolerance=0.09"])
    assert (later.converged, later.verification) == (True, check)


@pytest.mark.slow
def test_a_missed_region_is_found_shown_and_can_be_learnt(campaign, original, capsys, tmp_path):
    (original / "flaw").touch()
    code, out, _ = invoke(capsys, "verify", campaign, *HERE)
    check = json.loads(out)["verification"]
    assert (code, check["agrees"], check["calls"]) == (3, False, 300)
    assert check["interval"][0] < PF + stats.norm.sf(2.6) < check["interval"][1]
    assert "contradicts the result" in invoke(capsys, "status", campaign)[1]
    invoke(capsys, "report", campaign, "--output", tmp_path / "report.html")
    assert "That contradicts the result" in (tmp_path / "report.html").read_text()
    reuse = json.dumps([str(campaign), str(campaign / "verification")])
    changes = [f"method.reuse={reuse}", "method.max_calls=0"]
    again = distrel.run(original, tmp_path / "again.zarr", overrides=changes)
    assert again.pf == pytest.approx(PF + stats.norm.sf(2.6), rel=0.3)


@pytest.mark.slow
def test_it_resumes_as_if_nothing_had_happened(campaign, original, capsys, tmp_path):
    whole = distrel.verify(shutil.copytree(campaign, tmp_path / "whole.zarr"), 130, workers=0)
    (original / "calls").unlink()
    (original / "slow").touch()
    with launched("verify", campaign, "--calls", "130", "--workers", "1") as process:
        wait_until(lambda: len(calls_made(original)) > 10)
        assert "has stopped" in invoke(capsys, "stop", campaign)[2]
        assert process.wait() == 3
    (original / "slow").unlink()
    assert distrel.verify(campaign, workers=0).verification == whole.verification
    assert len(calls_made(original)) <= 130 + 2


@pytest.mark.slow
def test_a_sweep_is_verified_as_written(tmp_path):
    variables = {"r": {"distribution": "normal", "mean": "size", "std": 1}, "s": stats.norm(6, 1)}
    method = {"tolerance": 0.3, "batch": 8}
    job = distrel.Job(
        variables | {"size": 10}, lambda r, s: r - s, sweep={"size": [9]}, method=method, seed=1
    )
    distrel.run(job, tmp_path / "c.zarr", workers=0)
    check = distrel.verify(tmp_path / "c.zarr", 100, job=job, workers=0).verification
    assert check["agrees"]
    assert check["pf"] == pytest.approx(PF, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--calls", 0], "from 1 to 5,000"), (["--set", "variables.area=2"], "different job")],
)
def test_bad_input_starts_nothing(campaign, capsys, arguments, message):
    code, _, said = invoke(capsys, "verify", campaign, *arguments, *HERE)
    assert (code, message in said) == (2, True)
    assert not (campaign / "verification").exists()


def test_what_cannot_be_verified_or_resumed(campaign, job):
    distrel.verify(campaign, 2, workers=0)
    with pytest.raises(distrel.InputError, match="is a verification"):
        distrel.resume(campaign / "verification")
    distrel.run(job, "mc.zarr", workers=0, overrides=["method.name=mc", "method.max_calls=2"])
    with pytest.raises(distrel.InputError, match="its method is mc"):
        distrel.verify("mc.zarr")


@pytest.mark.slow
def test_a_stochastic_model_that_returns_its_limit_state_is_verified(tmp_path):
    def model(x, seed):
        return 2.5 - x + 0.5 * stats.norm.rvs(random_state=seed)

    method, variables = {"max_calls": 32, "batch": 8}, {"x": stats.norm(), "idle": stats.norm()}
    job = distrel.Job(variables, {"python": model, "stochastic": True}, method=method, seed=1)
    distrel.run(job, tmp_path / "c", workers=0)
    lower, upper = distrel.verify(tmp_path / "c", 100, job=job, workers=0).verification["interval"]
    assert lower < stats.norm.cdf(-2.5 / 1.25**0.5) < upper
