"""The fleet's rules, on plain processes that stand for worker jobs."""

import pytest

from distrel.batch.fleet import Fleet
from distrel.batch.launchers import ProcessLauncher
from distrel.errors import DistrelError
from tests.support.models import is_gone, lines, until


@pytest.fixture
def make_fleet(tmp_path):
    fleets = []

    def make(script):
        launcher = ProcessLauncher(lambda name: ["sh", "-c", script], tmp_path.joinpath)
        launcher.renews = True
        fleets.append(Fleet(launcher, 2, "job"))
        return fleets[-1]

    yield make
    for fleet in fleets:
        fleet.close()


def test_a_job_is_replaced_once_none_of_its_workers_is_of_use(make_fleet, tmp_path):
    fleet = make_fleet("echo $$; exec sleep 600")
    fleet.tend({})
    first, second = (until(lambda n=n: lines(tmp_path / f"job.{n}"))[0] for n in (1, 2))
    fleet.tend({"job.1-0": False, "job.1-1": True, "job.2": True})
    assert not (tmp_path / "job.3").exists()
    fleet.tend({"job.1-0": False, "job.1-1": False, "job.2": True})
    assert (is_gone(first), is_gone(second), (tmp_path / "job.3").exists()) == (True, False, True)
    fleet.close()
    assert is_gone(second)


def test_a_job_that_runs_on_without_its_workers_is_replaced(make_fleet, tmp_path, monkeypatch):
    monkeypatch.setattr("distrel.batch.fleet._ABSENCE_SECONDS", 0)
    fleet = make_fleet("sleep 600")
    for workers in ({}, {"job.1": True}, {}):
        fleet.tend(workers)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["job.1", "job.2", "job.3"]


def test_jobs_that_keep_dying_end_the_campaign_with_their_log(make_fleet):
    fleet = make_fleet("echo module: not found; exit 1")
    with pytest.raises(DistrelError, match=r"(?s)keep failing to start.*module: not found"):
        until(lambda: fleet.tend({}))
