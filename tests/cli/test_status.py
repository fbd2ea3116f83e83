import json
import subprocess
import sys

import pytest

import distrel
from tests.support.commands import invoke

pytestmark = pytest.mark.usefixtures("walk")


def test_each_campaign_gets_a_line_even_if_another_cannot_be_read(job, capsys):
    first = distrel.run(job, "a.zarr", workers=0, overrides=["method.tolerance=0.1"])
    distrel.run(job, "b.zarr", workers=0, overrides=["method.max_calls=2"])
    code, out, err = invoke(capsys, "status", "a.zarr", "none.zarr", "b.zarr", "--json")
    a, b = map(json.loads, out.splitlines())
    assert (code, "none.zarr" in err) == (2, True)
    assert a.items() >= first.to_dict().items()
    assert (a["state"], b["state"], b["calls"]) == ("converged", "unconverged", 2)


def test_reading_a_campaign_needs_no_job_and_no_heavy_library(job, tmp_path):
    distrel.run(job, workers=0, overrides=["method.max_calls=2"])
    job.unlink()
    (tmp_path / "bar.py").unlink()
    heavy = {"scipy", "dask", "distributed", "zarr", "matplotlib"}
    for command, unwanted in ((["status", "bar.zarr"], heavy), (["--help"], {*heavy, "numpy"})):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "distrel", *command],
            capture_output=True,
            text=True,
            check=True,
        )
        imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        assert "typer" in imported
        assert not imported & unwanted
