"""Every version must open and resume the campaigns in format-2. Never write them anew.

format-2/write.py says what campaigns.zip holds.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import distrel
from distrel.report.evidence import collect
from distrel.storage.campaign import Store
from tests.promises.test_format_1 import cases, contents, includes

ARCHIVE = Path(__file__).with_name("format-2") / "campaigns.zip"
with zipfile.ZipFile(ARCHIVE) as packed:
    JOBS = [name.removesuffix(".toml") for name in packed.namelist() if name.endswith(".toml")]
NAMES = [f"{job}-{state}" for job in JOBS for state in ("interrupted", "finished")]


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    """Gives a campaign, in a folder where it was not made, and what the release read from it."""
    monkeypatch.chdir(tmp_path)

    def unpack(name):
        with zipfile.ZipFile(ARCHIVE) as packed:
            members = [m for m in packed.namelist() if m.startswith(name) or ".zarr" not in m]
            packed.extractall(members=members)
        return Path(f"{name}.zarr"), json.loads(Path(f"{name}.json").read_text())

    return unpack


def memory_of(campaign):
    """That of the trainer, which a sweep and a design keep under a key."""
    memory = json.loads(Store(campaign).marker.memory)
    return memory.get("training", memory)


@pytest.mark.parametrize("name", NAMES)
def test_it_reads_and_its_surrogate_predicts_as_they_did(unpack, name):
    campaign, then = unpack(name)
    before, view = contents(campaign), distrel.open_campaign(campaign)
    wording = {"summary", "detail"}
    assert includes(view.status(), {k: v for k, v in then["status"].items() if k not in wording})
    mean, std = collect(view).surrogate.predict(np.array(then["u"]))
    assert mean == pytest.approx(np.array(then["mean"]), rel=1e-3, abs=1e-4)
    assert std == pytest.approx(np.array(then["std"]), rel=0.05, abs=1e-4)
    assert contents(campaign) == before


@pytest.mark.parametrize("job", cases(JOBS, ["branches", "design"]))
def test_an_interrupted_one_goes_on_from_its_memory(unpack, job):
    campaign, then = unpack(f"{job}-interrupted")
    old, rows = memory_of(campaign), distrel.open_campaign(campaign).evaluations()
    calls = Store(campaign).marker.points + 1
    result = distrel.resume(campaign, workers=0, overrides=[f"method.max_calls={calls}"])

    # A model that was trained anew would have forecast only its last few points.
    new, kept = memory_of(campaign), 0
    for name in old["trainings"].keys() & new["trainings"].keys():
        surprises = old["trainings"][name]["surprises"]
        assert " ".join(map(str, surprises[-3:])) in " ".join(
            map(str, new["trainings"][name]["surprises"])
        )
        kept += len(surprises)
    assert kept or job == "array"  # Its critical entries may have moved.
    assert new["widths"][: len(old["widths"])] == old["widths"]
    assert not any("memory" in warning for warning in result.warnings)
    assert np.array_equal(distrel.open_campaign(campaign).evaluations().x[: len(rows)], rows.x)
    lower, upper = then["status"]["interval"]
    assert lower <= result.pf <= upper
