"""`mc` and `subset` with a sweep, against closed forms."""

import csv
import io

import numpy as np
import pytest
from scipy import stats

import distrel
from benchmarks.shipped import of_job
from tests.support.commands import invoke

MARGIN = {"g": "r - s"}
VARIABLES = {
    "r": {"distribution": "normal", "mean": "size", "std": 1},
    "s": stats.norm(0, 1),
    "size": 2.5,
    "rho": 0.0,
}


@pytest.mark.parametrize("method", ["mc", "subset"])
def test_each_point_has_its_own_distributions_and_meets_the_tolerance(method):
    copulas = [{"family": "gaussian", "variables": ["r", "s"], "rho": "rho"}]
    sweep = {"size": [1, 3], "rho": [-0.5, 0.3]}
    job = distrel.Job(
        VARIABLES, limit_states=MARGIN, dependence={"copulas": copulas}, sweep=sweep, method=method
    )
    run = of_job("", job, None).solve(1, method, tolerance=0.1)
    assert run.converged
    assert run.estimate.pf == pytest.approx(stats.norm.sf(2.5 / np.sqrt(2)), rel=0.15)
    for point in run.estimate.sweep:
        size, rho = point["at"].values()
        assert point["pf"] == pytest.approx(stats.norm.sf(size / np.sqrt(2 - 2 * rho)), rel=0.15)
        assert np.ptp(point["interval"]) <= 0.2 * point["pf"]
    again = of_job("", job, None).solve(1, method, tolerance=0.1, forget=True)
    assert again.estimate.sweep == run.estimate.sweep


@pytest.mark.slow
def test_a_small_budget_is_shared_and_no_table_says_zero(tmp_path, capsys):
    variables = {"r": stats.lognorm(0.4, scale=2), "load": 2}
    sweep, method = {"load": [0.2, 1.5, 2, 3]}, {"name": "mc", "max_calls": 200}
    job = distrel.Job(variables, limit_states={"g": "r - load"}, sweep=sweep, method=method, seed=1)
    path = tmp_path / "c.zarr"
    distrel.run(job, path, workers=0)
    result = distrel.resume(path, workers=0, overrides=["method.max_calls=2000"])
    loads = distrel.open_campaign(path).evaluations().x[:, -1]
    assert np.unique_counts(loads).counts.tolist() == [500] * 4
    assert result.to_dict()["fragility"] == pytest.approx({"median": 2, "dispersion": 0.4}, rel=0.1)
    first = next(csv.DictReader(io.StringIO(invoke(capsys, "export", path, "--sweep")[1])))
    assert (first["pf"], float(first["upper"])) == ("", pytest.approx(1 - 0.025 ** (1 / 500)))
    invoke(capsys, "report", path, "--output", tmp_path / "r.html")
    assert "lognormal fit" in (tmp_path / "r.html").read_text()
