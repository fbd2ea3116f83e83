"""The SRAM cell on real ngspice, against its transistors' equations solved here."""

import re

import numpy as np
import pytest
from scipy import stats

import distrel
from benchmarks import shipped
from tests.support.programs import require

JOB = shipped.JOBS / "sram-cell"


def current(gain, overdrive, drop):
    """The square law of Shichman and Hodges."""
    overdrive = np.maximum(overdrive, 0)
    linear = np.minimum(drop, overdrive)
    return gain * linear * (overdrive - linear / 2) * (1 + 0.1 * drop)


def output(gate, down, up, access):
    """Of one half of the cell, by bisection on the currents into its node."""
    out = np.full(np.broadcast(gate, down).shape, 0.5)
    for step in 0.5 ** np.arange(2, 22):
        body = 0.3 * (np.sqrt(0.7 + out) - np.sqrt(0.7))
        fed = current(120, 1 - gate - up, 1 - out) + current(390, 1 - out - access - body, 1 - out)
        out += step * np.sign(fed - current(600, gate - down, out))
    return out


def margin(x):
    """The largest noise at both gates under which the cell keeps a low `out2`."""
    down1, down2, up1, up2, access1, access2 = x.T[..., None]
    gate = np.linspace(0.3, 0.6, 61)
    high = output(gate, down1, up1, access1)
    noise = np.full_like(high, 0.0)
    for step in 0.5 ** np.arange(2, 16):
        noise += step * np.sign(gate - noise - output(high - noise, down2, up2, access2))
    return noise.max(axis=1)


def reference(job, lines):
    """By line sampling across one wing's limit state. The other wing is its mirror image."""

    def g(u):
        return margin(job.space.to_physical(u)) - job.constants["noise"]

    slope = g(np.eye(6) / 2) - g(-np.eye(6) / 2)
    steepness = np.linalg.norm(slope)
    towards = -slope / steepness
    u = stats.qmc.MultivariateNormalQMC(np.zeros(6), rng=1).random(lines)
    u -= np.outer(u @ towards, towards)
    beta = np.full(lines, 4.5)
    for _ in range(4):
        beta += g(u + np.outer(beta, towards)) / steepness
    return 2 * stats.norm.sf(beta).mean()


@pytest.mark.slow
def test_the_cell_fails_at_four_and_a_half_sigma_on_either_side(tmp_path):
    require("ngspice")
    job = distrel.Job.load(JOB)
    stated = float(re.search(r"Pf = (\S+)\.\n", (JOB / "job.toml").read_text())[1])
    assert reference(job, 256) == pytest.approx(stated, rel=0.02)
    result = distrel.run(job, tmp_path / "cell.zarr", workers=0)
    assert (result.converged, result.failed_calls) == (True, 0)
    assert result.pf == pytest.approx(stated, rel=0.06)
    assert result.beta == pytest.approx(4.5, abs=0.05)
    assert min(result.shares.values()) > 0.4
    campaign = distrel.open_campaign(tmp_path / "cell.zarr")
    points = campaign.evaluations()
    found = points.outputs[:, campaign.outputs.index("margin1")]
    assert found == pytest.approx(margin(points.x), abs=2e-4)
