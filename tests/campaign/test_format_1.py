"""Every version must open and resume format-1/bar.zarr. Never write that campaign anew.

It holds 2 reused points and 13 simulations, of which one failed, and its budget ran out in the
middle of the second round. memories.json holds what each method had recorded part of the way.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy import stats

import distrel
from distrel.methods import method_type
from distrel.methods.base import Evaluations, Proposal, Request, Study
from distrel.problem.space import Space
from distrel.problem.system import System
from distrel.sampling.population import LocalScorer

MEMORIES = json.loads((Path(__file__).with_name("format-1") / "memories.json").read_text())


@pytest.fixture
def campaign(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "moved") / "bar.zarr"


def test_it_opens(campaign):
    view = distrel.open_campaign(campaign)
    result, rows = view.result, view.evaluations()
    assert (view.state, result.method, result.pf) == ("unconverged", "ak-mcs", 0.017)
    assert (result.calls, result.failed_calls, result.reused, result.rounds) == (13, 1, 2, 2)
    assert view.rounds()["calls"].tolist() == [0, 12]
    np.testing.assert_allclose(view.space.to_physical(rows.u), rows.x)
    r, s = rows.x.T
    np.testing.assert_array_equal(rows.g[:, 0], np.where(r < 12.5, r - s, np.nan))
    table = xarray.open_zarr(campaign / "evaluations")
    np.testing.assert_array_equal(table.x.sel(variable="r")[:15], r)


def test_it_resumes(campaign):
    before = xarray.open_zarr(campaign / "evaluations").load()
    result = distrel.resume(campaign, workers=0, overrides=["method.max_calls=30"])
    after = xarray.open_zarr(campaign / "evaluations").load()
    assert result.pf == pytest.approx(stats.norm.sf(3 / np.sqrt(2)), rel=0.1)
    assert after.isel(point=slice(15)).equals(before.isel(point=slice(15)))
    assert before.status[15] == 0
    assert after.status[15] == 1
    assert after.x[15].equals(before.x[15])


@pytest.mark.parametrize("name", MEMORIES)
def test_each_method_reads_its_stored_memory(name):
    kind, u = method_type(name), np.array(MEMORIES[name]["u"])
    g = np.minimum(2.5 - u[:, 0] + 0.1 * u[:, 1] ** 2, 3.2 + u[:, 1])[:, None]
    method = kind(Study(Space.standard(2), LocalScorer(), 1, kind.options_type()))
    method.tell(Evaluations(u, g, System.series(["g"])))
    method.memory = MEMORIES[name]["memory"]
    rng = np.random.default_rng(0)
    answer = method.ask(Request(2, u[:0], rng))
    if isinstance(answer, Proposal):
        assert len(answer.points)
        assert np.isfinite(answer.points).all()
    else:
        assert 0.004 < method.conclude(rng).pf < 0.008
