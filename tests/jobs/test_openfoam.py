"""The duct on real OpenFOAM, against the series for laminar flow."""

import re

import numpy as np
import pytest
from scipy import stats

import distrel
from benchmarks import shipped
from tests.support.programs import require

JOB = shipped.JOBS / "oil-duct"


def flow(width, height, viscosity, pressure):
    """Through the whole section, in m³/s (Boussinesq, 1868)."""
    series = sum(np.tanh(n * np.pi * width / height / 2) / n**5 for n in range(1, 40, 2))
    slit = 1e-12 * width * height**3 * pressure / (12 * 870 * viscosity * 0.2)
    return slit * (1 - 192 * height / (np.pi**5 * width) * series)


def reference(job):
    """The flow is proportional to the pressure, whose tail is known. The rest is quadrature."""
    z, weights = np.polynomial.hermite_e.hermegauss(48)
    u = np.stack(np.meshgrid(z, z, z, [0]), axis=-1).reshape(-1, 4)
    needed = 0.16 / 60e3 / flow(*job.space.to_physical(u).T[:3], 1)
    mass = np.einsum("i,j,k", weights, weights, weights).ravel() / (2 * np.pi) ** 1.5
    return mass @ stats.norm(50e3, 3e3).cdf(needed)


@pytest.mark.slow
def test_the_duct_has_the_flow_and_the_probability_of_the_series(tmp_path):
    require("icoFoam")
    job = distrel.Job.load(JOB)
    stated = float(re.search(r"Pf = (\S+)\.\n", (JOB / "job.toml").read_text())[1])
    assert reference(job) == pytest.approx(stated, rel=0.01)
    result = distrel.run(job, tmp_path / "duct.zarr", workers=0)
    assert (result.converged, result.failed_calls, result.warnings) == (True, 0, ())
    assert result.pf == pytest.approx(stated, rel=0.07)
    points = distrel.open_campaign(tmp_path / "duct.zarr").evaluations()
    assert 4 * points.outputs[:, 0] == pytest.approx(flow(*points.x.T), rel=0.003)
