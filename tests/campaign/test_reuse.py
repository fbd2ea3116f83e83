from pathlib import Path

import numpy as np
import pytest

import distrel
from distrel.campaign.reuse.rows import gather
from distrel.results.export import write_csv
from distrel.storage.campaign import Store, lock_for_writing
from distrel.storage.evaluations import Status
from tests.support.campaigns import calls_made, write_job
from tests.support.workbooks import workbook

pytestmark = pytest.mark.usefixtures("walk")


def reuse(job, source, *overrides, **options):
    settings = [f"method.reuse={source}", *overrides]
    result = distrel.run(job, "new.zarr", workers=0, overrides=settings, **options)
    return result, distrel.open_campaign("new.zarr").evaluations()


def export(campaign, file):
    with file.open("w", newline="") as stream:
        write_csv(Store(Path(campaign)), stream, pytest.fail)


def test_a_new_threshold_and_distribution_cost_no_old_call(job, tmp_path):
    distrel.run(job, workers=0)
    old = distrel.open_campaign("bar.zarr").evaluations()
    changes = ("variables.allowed=1.5", "variables.r.mean=11", "method.tolerance=0.04")
    result, rows = reuse(job, "[bar.zarr, bar.zarr]", *changes)
    assert (result.reused, result.calls, len(calls_made(tmp_path))) == (20, 5, 25)
    assert rows.round[:20].tolist() == [0] * 20
    np.testing.assert_array_equal(rows.x[:20], old.x)
    np.testing.assert_allclose(rows.u, rows.x - [11, 6], atol=1e-12)
    np.testing.assert_array_equal(rows.g[:, 0], rows.x[:, 0] - rows.x[:, 1] - 1.5)

    def gathered(name):
        random = f'variables.{name}={{distribution="normal", mean=1, std=0.1}}'
        return gather(distrel.Job.load(job, ["method.reuse=bar.zarr", random]), True)[1]

    np.testing.assert_array_equal(gathered("allowed").x[:, :2], old.x)
    with pytest.raises(distrel.InputError, match="area is random in only one"):
        gathered("area")


def test_another_model_is_not_reused_unless_the_user_vouches_for_it(job, tmp_path):
    distrel.run(job, workers=0)
    with pytest.raises(distrel.InputError, match=r"method\.reuse: .*constant area was changed"):
        reuse(job, "bar.zarr", "variables.area=2")
    assert not (tmp_path / "new.zarr").exists()
    result, _ = reuse(job, "bar.zarr", "variables.area=2", accept_changes=True)
    assert "constant area" in result.warnings[0]


def test_the_failures_of_a_model_that_was_mended_are_left_behind(job, tmp_path):
    write_job(tmp_path, "assert s < 6.8")
    before = distrel.run(job, workers=0)
    write_job(tmp_path)
    result, rows = reuse(job, "bar.zarr", accept_changes=True)
    assert result.reused == before.calls - before.failed_calls < before.calls
    assert rows.ok.all()


@pytest.mark.parametrize(("timeout", "kept"), [(60, 20), (600, 19)])
def test_a_timeout_stands_until_the_model_gets_more_time(job, timeout, kept):
    distrel.run(job, workers=0)
    with lock_for_writing(Path("bar.zarr")) as writer:
        row = next(writer.table.read()).take(slice(3, 4))
        row.status[0], row.cause[0] = Status.FAILED, "timeout: still running after 60 s"
        writer.record(row)
    again = distrel.Job.load(job, ["method.reuse=bar.zarr", f"model.timeout={timeout}"])
    assert len(gather(again, accept_changes=False)[1]) == kept


def test_a_table_may_lack_a_threshold_and_lie_on_the_bounds(job, tmp_path):
    (tmp_path / "old.csv").write_text("r,s,margin\n9.1,6,3.1\n10.7,6,4.7\n10.8,6,4.8\n")
    changes = [
        'variables.r={distribution="uniform", lower=9.1, upper=10.7}',
        'variables.allowed={distribution="normal", mean=1, std=0.1}',
    ]
    _, rows, notes = gather(distrel.Job.load(job, ["method.reuse=old.csv", *changes]), False)
    assert rows.x[:, 0] == pytest.approx([9.1, 10.7], abs=1e-6)
    assert rows.u[:, 0] == pytest.approx([-5, 5])
    assert rows.g[:, 0] == pytest.approx([3.1, 4.7] - rows.x[:, 2])
    assert rows.x[0, 2] != rows.x[1, 2]
    expected = ("no allowed", "no column area, a constant", "1 of the 3")
    assert all(words in note for words, note in zip(expected, notes, strict=False))


def test_points_outside_the_new_variables_are_left_out_with_a_warning(job):
    distrel.run(job, workers=0)
    inside = (distrel.open_campaign("bar.zarr").evaluations().x[:, 1] > 6).sum()
    result, _ = reuse(job, "bar.zarr", "variables.s.lower=6")
    assert result.reused == inside
    assert f"{20 - inside} of the 20 points" in result.warnings[0]


@pytest.mark.parametrize("overrides", [[], ["limit_states={}"]])
def test_an_export_reads_back_exactly_with_its_failures(job, tmp_path, overrides):
    write_job(tmp_path, "if s > 6.8: raise ValueError('=cmd|x')")
    distrel.run(job, workers=0, overrides=overrides)
    export("bar.zarr", tmp_path / "old.csv")
    old = distrel.open_campaign("bar.zarr").evaluations()
    result, rows = reuse(job, "old.csv", *overrides)
    assert (result.reused, result.calls, result.failed_calls) == (20, 0, 0)
    assert old.failed.any()
    for column in ("x", "g", "status"):
        np.testing.assert_array_equal(getattr(rows, column), getattr(old, column))


def test_names_that_clash_with_the_columns_of_an_export_read_back(tmp_path):
    normal = {"distribution": "normal", "mean": 0, "std": 1}

    def make(**method):
        variables = {"round": normal, "point": normal}
        return distrel.Job(variables, lambda round, point: {"point": round + 2}, method=method)

    distrel.run(make(), tmp_path / "old.zarr", workers=0)
    export(tmp_path / "old.zarr", tmp_path / "old.csv")
    distrel.run(make(reuse=[tmp_path / "old.csv"]), tmp_path / "new.zarr", workers=0)
    old, new = (distrel.open_campaign(tmp_path / n).evaluations() for n in ("old.zarr", "new.zarr"))
    np.testing.assert_array_equal(np.hstack([new.x, new.g]), np.hstack([old.x, old.g]))


def test_a_spreadsheet_is_read_by_the_names_that_the_model_uses(job, tmp_path):
    text = "Trials\r\n\r\nNo;load;s;margin;r\r\n1;5,5;5,5;4,75;10,25\r\n2;7;7;2;9\r\n"
    (tmp_path / "old.csv").write_text(text, encoding="utf-16")
    result, rows = reuse(job, "old.csv", "limit_states={}")
    assert (result.reused, distrel.open_campaign("new.zarr").outputs) == (2, ("load", "margin"))
    assert rows.outputs[0].tolist() == [5.5, 4.75]
    np.testing.assert_array_equal(rows.g[:, 1], rows.x[:, 0] - rows.x[:, 1])


def test_a_summary_is_no_simulation_and_a_blank_output_a_failed_one(job, tmp_path, capsys):
    rows = [["run", "r", "s", "area", "margin", "status"], [1, 10, 6, 1, 4, "ok"]]
    rows += [[2, 9, 7, 1, None, "diverged"], [3, 11, 5, 1, 6, "ok"], ["Mean", 10, 6.1, 1, 5]]
    workbook(tmp_path / "old.xlsx", May=rows, June=rows[:2])
    result, found = reuse(job, "old.xlsx#May")
    assert (result.reused, found.failed[:3].tolist()) == (3, [False, True, False])
    assert "not reused: line 5" in result.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r,s\n10,6\n", "no column 'margin'"),
        ("r,s,margin\n10,6,4\n10,,4\n", "line 3 has no value for 's'"),
        ("r,s,area,margin\n10,6,2,14\n", "line 2 was not run with area = 1"),
        ("r,s,margin,converged\n10,6,4,1\n9,7,0,0\n", "'converged' holds '1' 1 time"),
        ("r,s,margin,note\n10,6,4,\n9,7,0,solver error\n", "blank their outputs"),
        ("r,s,margin\n10,6,4\n9,7,2\n9,6,3\n8,6,-999\n", "line 5 has -999 for 'margin'"),
    ],
)
def test_a_table_that_does_not_fit_is_bad_input(job, tmp_path, text, message):
    (tmp_path / "old.csv").write_text(text)
    with pytest.raises(distrel.InputError, match=rf"job\.toml: method\.reuse: .*{message}"):
        reuse(job, "old.csv")
    assert not (tmp_path / "new.zarr").exists()
