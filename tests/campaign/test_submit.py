"""Submission to a running scheduler, and to the background of this machine."""

import stat
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from distrel.campaign.handover import Request, render
from distrel.campaign.handover import submit as submit_here
from distrel.campaign.prepare import Choices
from distrel.errors import DistrelError, InputError
from distrel.execution.connection import connect, temporary_keys
from distrel.execution.placement import Placement
from distrel.simulation.processes.guarded import GuardedProcess
from tests.support.campaigns import calls_made
from tests.support.models import is_gone, until
from tests.support.submitting import (
    SETTINGS,
    assert_equals_local_run,
    command,
    ending,
    held_job,
    status,
    submit,
)

PROFILES = Path(__file__).parents[2] / "cluster"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """The placement of a `dask scheduler` with TLS and two one-thread workers."""
    folder = tmp_path_factory.mktemp("service")
    keys, file = folder / "keys" / "all.pem", folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    common += ["--protocol", "tls", "--tls-ca-file", keys, "--tls-cert", keys]
    worker = ["worker", "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        stack.enter_context(temporary_keys(keys))
        for role in (["scheduler", "--port", "0"], worker, worker):
            words = [sys.executable, "-m", "dask", *role, *common, "--scheduler-file", file]
            stack.callback(GuardedProcess(words, {}, cwd=folder).kill)
            until(lambda: file.exists() and file.stat().st_size)
        yield Placement(scheduler=str(file), tls_ca_file=keys, tls_cert=keys)


def options(service):
    tls = ["--tls-ca-file", service.tls_ca_file, "--tls-cert", service.tls_cert]
    return ["--scheduler", service.scheduler, *tls]


@pytest.mark.slow
def test_two_campaigns_share_a_scheduler_and_outlive_their_clients(service, tmp_path):
    first, second = held_job(tmp_path / "a"), held_job(tmp_path / "b")
    model = second.with_name("bar.py")
    model.write_text(model.read_text().replace("r * area - s", "r * area - s - 1"))
    submitted = {job.parent: submit(job, *options(service)) for job in (first, second)}
    until(lambda: all(status(each)["state"] == "running" for each in submitted.values()), pause=0.5)
    for folder in submitted:
        (folder / "hold").unlink()
    for folder, each in submitted.items():
        calls = assert_equals_local_run(each, folder)
        assert len(calls) == len(set(calls)) == status(each)["calls"]
    low, high = (status(each)["pf"] for each in submitted.values())
    assert (low, high) == pytest.approx((0.00234, 0.01695), rel=0.15)  # Phi(-4/√2), Phi(-3/√2)


def test_a_client_without_the_certificate_cannot_connect(service, tmp_path, monkeypatch):
    with connect(service.scheduler, service.tls) as client:
        address = client.scheduler.address
    monkeypatch.setattr("distrel.execution.connection._CONNECT_SECONDS", 1)
    own = tmp_path / "keys" / "own.pem"
    with temporary_keys(own):
        for placement in (
            Placement(scheduler=address),
            Placement(scheduler=address.replace("tls:", "tcp:")),
            Placement(scheduler=address, tls_ca_file=service.tls_ca_file, tls_cert=own),
        ):
            with (
                pytest.raises(InputError, match="cannot connect"),
                connect(placement.scheduler, placement.tls),
            ):
                pass


@pytest.mark.slow
def test_a_background_campaign_has_private_keys_and_stops(tmp_path):
    job, profile = held_job(tmp_path), tmp_path / "here.toml"
    profile.write_text('kind = "local"\ncores = 1')
    submitted = submit(job, "--cluster", profile)
    try:
        until(lambda: len(calls_made(tmp_path)) == 5)
        [keys] = tmp_path.rglob("*.pem")
        assert [stat.S_IMODE(p.stat().st_mode) for p in (keys, keys.parent)] == [0o600, 0o700]
        with pytest.raises(DistrelError, match="already"):
            submit_here(
                Request(job, tmp_path / "c.zarr", Choices(SETTINGS), Placement(cluster=profile))
            )
    finally:
        stopped = command("stop", submitted["campaign"])
    assert (stopped.returncode, keys.exists()) == (0, False)
    assert [ending(submitted)[key] for key in ("state", "calls")] == ["stopped", 4]
    until(lambda: is_gone(submitted["job"]))


def test_a_controller_that_dies_in_its_set_up_is_reported(job, tmp_path):
    (tmp_path / "here.toml").write_text('kind = "local"\nsetup = ["echo no licence; false"]')
    site, _ = submit_here(Request(job, None, Choices(), Placement(cluster=tmp_path / "here.toml")))
    report = ending({"campaign": site.campaign})
    assert report["state"] == "dead"
    assert "no licence" in Path(report["detail"].partition("see ")[2]).read_text()


def test_a_dry_run_needs_no_batch_system_and_writes_nothing(job, tmp_path):
    before = set(tmp_path.iterdir())
    scripts = render(Request(job, None, Choices(), Placement(cluster=PROFILES / "lsf.toml")))
    assert "#BSUB -W 12:00" in scripts["controller"]
    assert "#BSUB -W 04:00" in scripts["worker"]
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        (Placement(), "give --cluster PROFILE or --scheduler"),
        (Placement(workers=2, scheduler="tcp://127.0.0.1:1"), "exclude each other"),
        (Placement(scheduler="absent.json"), "no such file"),
        (Placement(scheduler="job.toml"), "holds no address"),
        (Placement(scheduler="127.0.0.1:1", tls_key=Path("job.toml")), "--tls-ca-file: is missing"),
        (Placement(cluster=PROFILES / "lsf.toml"), "needs the command 'bsub'"),
    ],
)
def test_a_bad_destination_is_refused_before_anything_is_written(
    job, tmp_path, monkeypatch, placement, message
):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=message):
        submit_here(Request(job, None, Choices(), placement))
    assert not list(tmp_path.glob("*.zarr"))
