"""`distrel verify` with its simulations in batch jobs."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy.special import ndtr

import distrel
from tests.support.clusters import until

pytestmark = [pytest.mark.slurm, pytest.mark.timeout(900)]


def test_a_verification_that_is_stopped_and_resumed_equals_the_local_one(cluster, campaign):
    campaign.job(method="batch = 4\ntolerance = 0.2")
    distrel.run(campaign.folder / "job.toml", campaign.path, workers=0)
    copy = shutil.copytree(campaign.path, campaign.folder / "copy.zarr")
    local = distrel.verify(copy, 40, workers=0).verification
    (campaign.folder / "calls").unlink()

    hold = campaign.flag("hold")
    command = "verify", campaign.path, "--calls", 40, "--cluster", campaign.profile(), "--json"
    with ThreadPoolExecutor() as pool:
        first = pool.submit(campaign.distrel, *command, check=False)
        until(lambda: len(campaign.calls("finished")) >= 4 and campaign.running() == 2)
        campaign.distrel("stop", campaign.path)
        assert "Resume with: distrel verify" in first.result().stderr
    campaign.assert_released()

    hold.unlink()
    assert json.loads(campaign.distrel(*command).stdout)["verification"] == local
    assert local["interval"][0] < ndtr(-3 / 2**0.5) < local["interval"][1]
    hosts = [host for host, *_ in campaign.calls("finished")]
    assert set(hosts) <= {"n1", "n2", "n3"}
    assert 40 <= len(hosts) <= 42, "only those that the stop met may run twice"
    campaign.assert_released()
