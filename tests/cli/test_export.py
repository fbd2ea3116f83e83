import csv

import pytest

import distrel
from tests.support.commands import invoke

pytestmark = pytest.mark.usefixtures("walk")


def test_the_table_has_every_digit_and_no_formula(tmp_path, capsys):
    job = distrel.Job(
        {
            "a": {"distribution": "normal", "mean": 0, "std": 1},
            "b": {"distribution": "normal", "mean": 0, "std": 1},
        },
        lambda a, b: {"=SUM(A1)": a / 3 - b},
    )
    distrel.run(job, tmp_path / "c.zarr", workers=0, overrides=["method.max_calls=7"])
    code, out, _ = invoke(capsys, "export", tmp_path / "c.zarr")
    rows = list(csv.DictReader(out.splitlines()))
    assert (code, len(rows)) == (0, 7)
    assert all(float(row["'=SUM(A1)"]) == float(row["a"]) / 3 - float(row["b"]) for row in rows)
    invoke(capsys, "export", tmp_path / "c.zarr", "--output", tmp_path / "c.csv")
    assert (tmp_path / "c.csv").read_text() == out
    assert invoke(capsys, "export", tmp_path / "c.zarr", "--output", tmp_path)[0] == 2


def test_damaged_rows_are_named_and_left_out(job, tmp_path, capsys):
    distrel.run(job, workers=0, overrides=["method.batch=10"])
    (tmp_path / "bar.zarr/evaluations/outputs/c.0.0").write_bytes(bytes(260))
    code, out, err = invoke(capsys, "export", "bar.zarr")
    assert [row["point"] for row in csv.DictReader(out.splitlines())] == ["16", "17", "18", "19"]
    assert (code, "outputs/c.0.0 fails its checksum" in err) == (1, True)
