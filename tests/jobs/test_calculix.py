"""The jobs that run on real CalculiX."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy import stats

import distrel
from benchmarks import shipped
from tests.support.programs import require

pytestmark = pytest.mark.calculix


@pytest.fixture(autouse=True)
def ccx():
    require("ccx")


def beam_theory(job, x):
    """The root moments of a propped arm, and of a cantilever whose tip is lifted."""
    v, moments = dict(zip(job.space.names, x.T, strict=True)), {}
    for arm, length in ((1, 40), (2, 48)):
        inertia = v[f"width{arm}"] * v[f"thickness{arm}"] ** 3 / 12
        moments[f"drive{arm}"] = v["torque"] + v["friction"]
        moments[f"flap{arm}"] = 3 * v["E"] * inertia * v["lift"] / length**2
    return moments


def test_the_truss_agrees_with_the_python_truss(tmp_path):
    path, python = tmp_path / "truss.zarr", shipped.load("truss-25")
    overrides = ["method.name=mc", "method.population=12"]
    distrel.run(shipped.JOBS / "truss-25-ccx", path, workers=0, overrides=overrides)
    campaign = distrel.open_campaign(path)
    points = campaign.evaluations()
    assert (campaign.space.marginals, campaign.system) == (python.space.marginals, python.system)
    assert len(points) == 12
    assert points.g == pytest.approx(python.function(points.u), abs=1e-3)


@pytest.mark.slow
def test_the_rocker_arms_agree_with_beam_theory(tmp_path):
    job = distrel.Job.load(shipped.JOBS / "rocker-arms", ["method.batch=8", "method.tolerance=0.1"])
    result = distrel.run(job, tmp_path / "arms.zarr", workers=0)
    campaign = distrel.open_campaign(tmp_path / "arms.zarr")
    points = campaign.evaluations()
    theory = beam_theory(job, points.x)
    for name, column in zip(campaign.outputs, points.outputs.T, strict=True):
        assert column == pytest.approx(theory[name], rel=2e-3)

    x = job.space.to_physical(np.random.default_rng(1).standard_normal((1_000_000, 11)))
    pf = np.mean(job.limit_values(x, beam_theory(job, x)).min(axis=1) <= 0)
    assert pf == pytest.approx(1e-3, rel=0.1)
    assert (result.converged, result.failed_calls) == (True, 0)
    assert result.pf == pytest.approx(pf, rel=0.15)
    assert min(result.shares.values()) > 0.3


def propped_stresses(x):
    """By beam theory, at the surface over each element's first integration point."""
    load, settlement, depth, _ = x.T[..., None]
    along = 200 * np.arange(20) + 100 - 100 / np.sqrt(3)
    stiffness = 210e3 * 40 * depth**3 / 12
    prop = load * 0.6**2 * (3 - 0.6) / 2 - 3 * stiffness * settlement / 4000**3
    moment = load * np.maximum(2400 - along, 0) - prop * (4000 - along)
    return np.abs(moment) * 6 / (40 * depth**2)


def test_the_propped_beam_gives_a_stress_at_every_element(tmp_path):
    path, overrides = tmp_path / "beam.zarr", ["method.name=mc", "method.population=4"]
    distrel.run(shipped.JOBS / "propped-beam", path, workers=0, overrides=overrides)
    points = xarray.open_zarr(path / "evaluations")
    found = np.sqrt(3) * np.abs(points.array0.values)
    assert found == pytest.approx(propped_stresses(points.x.values), abs=0.5)


@pytest.mark.slow
def test_the_propped_beam_has_the_probability_of_beam_theory(tmp_path):
    job = distrel.Job.load(shipped.JOBS / "propped-beam")
    u = 2 * stats.qmc.MultivariateNormalQMC(np.zeros(4), rng=1).random(2**17)
    x, weights = job.space.to_physical(u), 2**4 * np.exp(-3 / 8 * (u**2).sum(axis=1))
    pf = np.mean(weights * (propped_stresses(x).max(axis=1) >= x[:, 3]))
    result = distrel.run(job, tmp_path / "beam.zarr", workers=0)
    assert (result.converged, result.failed_calls) == (True, 0)
    assert result.pf == pytest.approx(pf, rel=0.07)


@pytest.mark.slow
def test_a_collapse_behind_a_script_is_named_and_settled(tmp_path):
    """Past the yield stress CalculiX gives up, and leaves the last increment that converged."""
    job = shutil.copytree(Path(__file__).with_name("faults") / "collapse", tmp_path / "collapse")
    result = distrel.run(job / "job.toml", tmp_path / "c.zarr", workers=0)
    load, capacity = distrel.open_campaign(tmp_path / "c.zarr").evaluations().x.T
    assert result.stop_reason == "suspect_runs"
    assert f"{np.sum(load > capacity)} of 20 runs are suspect" in " ".join(result.warnings)
    fix = ["model.success={file='log.ccx', contains='Job finished'}", "model.on_error=failure"]
    result = distrel.resume(
        tmp_path / "c.zarr", workers=0, overrides=fix, accept_changes=True, retry_failed=True
    )
    assert "suspect" not in " ".join(result.warnings)
    assert result.pf == np.mean((load > capacity) | (load > 95))
