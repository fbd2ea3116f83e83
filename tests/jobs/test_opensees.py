"""The shipped frame in OpenSees, against its equations solved in NumPy."""

import platform

import numpy as np
import pytest

import distrel
from benchmarks import frame


@pytest.mark.skipif(platform.machine() != "x86_64", reason="openseespy is built for x86-64")
def test_opensees_gives_the_drifts_of_the_stored_points_and_seeds(tmp_path):
    # With a timeout the model runs in a process of its own.
    changes = ["method.name=mc", "method.max_calls=8", "model.timeout=200"]
    changes.append("variables.shaking.mean=2")
    distrel.run(frame.FOLDER, tmp_path / "c.zarr", workers=0, overrides=changes)
    campaign = distrel.open_campaign(tmp_path / "c.zarr")
    rows = campaign.evaluations()
    drift = frame.solve(*rows.x.T, rows.seed)["drift"]
    assert 0 < np.count_nonzero(rows.g <= 0) < 8
    assert campaign.output_values(rows)["drift"] == pytest.approx(drift, rel=1e-4)


@pytest.mark.slow
def test_the_reference_pf():
    pf, error = frame.reference(2000, seed=1)
    assert abs(pf - frame.PF) < 2.5 * error < 0.25 * frame.PF
