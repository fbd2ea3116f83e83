"""The two jobs that run on real CalculiX."""

import numpy as np
import pytest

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
