import numpy as np
import pytest

import distrel
from distrel.cli.main import main
from tests.support.campaigns import calls_made, write_job

pytestmark = pytest.mark.usefixtures("walk")

DIVERGES = "if s > 6.8: raise ArithmeticError('diverged')"


def test_failed_points_are_recorded_shown_once_and_not_repeated(job, tmp_path, caplog):
    write_job(tmp_path, DIVERGES)
    distrel.run(job, workers=0, overrides=["method.max_calls=10"])
    (warning,) = caplog.messages
    assert "bar.py" in warning
    assert "ArithmeticError: diverged" in warning
    result = distrel.run(job, workers=0)
    rows = distrel.open_campaign("bar.zarr").evaluations()
    assert f"s = {rows.x[rows.failed][0, 1]:.17g}" in warning
    np.testing.assert_array_equal(rows.failed, rows.x[:, 1] > 6.8)
    assert np.isnan(rows.g[rows.failed]).all()
    assert all(cause.startswith("exception: Arith") for cause in rows.cause[rows.failed])
    assert result.failed_calls == rows.failed.sum()
    assert result.calls == len(calls_made(tmp_path)) == 20


def test_an_undefined_limit_state_is_a_failure_that_keeps_its_outputs(job):
    result = distrel.run(job, workers=0, overrides=["limit_states.strength=sqrt(margin - 3)"])
    rows = distrel.open_campaign("bar.zarr").evaluations()
    margin = rows.x[:, 0] - rows.x[:, 1]
    assert result.failed_calls == (margin < 3).sum() > 0
    np.testing.assert_array_equal(rows.outputs[:, 0], margin)


def test_on_error_stop_stops_and_a_resume_tries_the_point_again(job, tmp_path):
    write_job(tmp_path, "if s > 6.8 and not (HERE / 'licence').exists(): raise OSError('busy')")
    with pytest.raises(distrel.DistrelError, match=r"(?s)point \d+ \(r = .*OSError: busy"):
        distrel.run(job, workers=0, overrides=["model.on_error=stop"])
    campaign = distrel.open_campaign("bar.zarr")
    assert (campaign.state, campaign.result.failed_calls) == ("failed", 1)
    (tmp_path / "licence").touch()
    result = distrel.resume("bar.zarr", workers=0)
    assert len(calls_made(tmp_path)) == result.calls + 1
    assert result == distrel.run(job, "smooth.zarr", workers=0)


@pytest.mark.parametrize("budget", [3, 100])
def test_a_model_that_fails_everywhere_stops_early_and_may_be_mended(job, tmp_path, budget):
    write_job(tmp_path, "undefined_name")
    with pytest.raises(distrel.DistrelError, match=r"(?s)every point.*point 0 .*NameError"):
        distrel.run(job, workers=0, overrides=[f"method.max_calls={budget}"])
    assert len(calls_made(tmp_path)) == min(budget, 8)
    write_job(tmp_path)
    assert distrel.run(job, workers=0) == distrel.run(job, "sound.zarr", workers=0)


def test_a_misspelt_output_that_only_a_call_reveals_may_be_mended(job, tmp_path):
    write_job(tmp_path, "return dict(zip(['margin', 'load'], [r - s, s]))")
    with pytest.raises(distrel.DistrelError, match=r"no output margn; it gave margin, load"):
        distrel.run(job, workers=0, overrides=["limit_states.strength=margn"])
    assert distrel.run(job, workers=0).failed_calls == 0


def test_an_output_that_appears_later_is_never_ignored(job, tmp_path):
    write_job(tmp_path, "if len((HERE / 'calls').read_text().split()) == 2: return {'margin': 1}")
    assert distrel.run(job, workers=0).failed_calls == 0
    (tmp_path / "calls").unlink()
    with pytest.raises(distrel.DistrelError, match="the output load, which earlier"):
        distrel.run(job, "all.zarr", workers=0, overrides=["limit_states={}"])


def test_a_damaged_evaluation_ends_the_campaign_by_name(job, tmp_path):
    distrel.run(job, workers=0)
    (tmp_path / "bar.zarr/evaluations/g/c.1.0").unlink()
    with pytest.raises(distrel.DistrelError, match=r"points 16 to 19 .*evaluations/g/c\.1\.0"):
        distrel.resume("bar.zarr", workers=0)
    salvaged = distrel.run(job, "new.zarr", workers=0, overrides=["method.reuse=bar.zarr"])
    assert (salvaged.reused, salvaged.calls) == (16, 4)
    assert "g/c.1.0" in salvaged.warnings[0]


def test_a_repair_runs_only_what_was_lost_and_gives_the_same_result(job, tmp_path):
    whole = distrel.run(job, workers=0)
    g = distrel.open_campaign("bar.zarr").evaluations().g
    for file in ("g/c.0.0", "worker/c.0", "outputs/c.1.0"):
        (tmp_path / "bar.zarr/evaluations" / file).write_bytes(b"rubbish")
    with pytest.raises(SystemExit, match="0"):
        main(["resume", "bar.zarr", "--repair", "--workers", "0"])
    mended = distrel.open_campaign("bar.zarr")
    assert mended.evaluations().g.tolist() == g.tolist()
    assert (mended.result.pf, mended.result.calls, len(mended.result.warnings)) == (whole.pf, 20, 3)
    assert calls_made(tmp_path)[20:] == calls_made(tmp_path)[16:20]
