"""Clusters that grow and shrink with the work: Dask's own, and a Dask Gateway."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from distributed import Client, LocalCluster

import distrel
from distrel.execution.compute import open_compute
from distrel.execution.placement import Placement
from distrel.simulation.processes.guarded import GuardedProcess
from tests.support.campaigns import PF, threaded_cluster, write_job
from tests.support.models import make_model, points, python_model, until
from tests.support.programs import require

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
# Each slot calls the model in a process of its own.
MEETING = """
import os, pathlib, time

def solve(r, s):
    pathlib.Path({folder!r}, str(os.getpid())).touch()
    while len(os.listdir({folder!r})) < 4:
        time.sleep(0.05)
    return {{"margin": r - s}}
"""
GATEWAY = """
import sys
c.DaskGateway.address = "127.0.0.1:0"
c.Proxy.address = c.Proxy.tcp_address = "127.0.0.1:{port}"
c.DaskGateway.backend_class = "dask_gateway_server.backends.local.UnsafeLocalBackend"
c.LocalBackend.inherited_environment = ["PATH", "OPENBLAS_NUM_THREADS"]
c.LocalBackend.clusters_directory = "{folder}"
c.ClusterConfig.scheduler_cmd = [sys.executable, "-m", "dask", "scheduler"]
c.ClusterConfig.worker_cmd = [sys.executable, "-m", "dask", "worker", "--host", "127.0.0.1"]
c.ClusterConfig.adaptive_period = 0.5
"""


def run_on_four_workers(client, home, meeting):
    """No simulation ends until four workers have begun one."""
    meeting.mkdir()
    job = write_job(home)
    (home / "bar.py").write_text(MEETING.format(folder=str(meeting)))
    settings = ["method.batch=4", "run.max_time='250s'"]
    result = distrel.run(job, home / "c.zarr", client=client, overrides=settings)
    assert (result.stop_reason, result.pf) == ("tolerance", pytest.approx(PF, rel=0.05))
    assert len(list(meeting.iterdir())) == 4  # No worker was given up and started again.
    until(lambda: not client.nthreads())


@pytest.mark.parametrize(("threads", "cores", "workers"), [(1, 1, 6), (2, 1, 3), (4, 3, 6)])
def test_the_scheduler_asks_for_the_workers_that_six_points_need(tmp_path, threads, cores, workers):
    model = python_model(tmp_path, "import time\ndef solve(x): time.sleep(600)", cores=cores)
    with threaded_cluster(1, threads) as client:
        scheduler = client.cluster.scheduler
        with open_compute(Placement(client=client), model, tmp_path) as simulator:
            for ticket in range(6):
                simulator.start(ticket, points(ticket))
            until(lambda: scheduler.adaptive_target("10m") == workers, seconds=30)
        until(lambda: not scheduler.tasks, seconds=30)


def test_the_workers_of_a_batch_are_kept_between_rounds(tmp_path):
    with threaded_cluster(3, 1) as client:
        scheduler, model = client.cluster.scheduler, make_model(tmp_path)
        with open_compute(Placement(client=client), model, tmp_path) as simulator:
            until(lambda: scheduler.adaptive_target() < 3, seconds=30)
            simulator.batch = 3
            until(lambda: scheduler.adaptive_target() == 3, seconds=30)
        until(lambda: scheduler.adaptive_target() == 0, seconds=30)


@pytest.mark.slow
def test_an_adaptive_cluster_grows_from_no_worker_to_the_batch_and_back(tmp_path):
    sizes = {"n_workers": 0, "threads_per_worker": 1, "processes": False}
    with LocalCluster(**sizes, **LOOPBACK) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=4, interval="200ms")
        run_on_four_workers(client, tmp_path, tmp_path / "meeting")


@pytest.fixture
def gateway(tmp_path):
    """Its scheduler and workers see an empty folder in the place of `home`."""
    from dask_gateway import BasicAuth, Gateway

    require("unshare")
    with socket.create_server(("127.0.0.1", 0)) as held:
        port = held.getsockname()[1]
    (tmp_path / "home").mkdir()
    (tmp_path / "gateway.py").write_text(GATEWAY.format(port=port, folder=tmp_path))
    script = f"mount -t tmpfs empty home && {sys.executable} -m dask_gateway_server -f gateway.py"
    command = ["unshare", "--mount", *["--map-root-user"] * bool(os.geteuid()), "sh", "-c", script]

    def answers():
        assert server.exit_code is None, "the gateway has ended"
        with suppress(Exception):
            return gateway.get_versions()

    with ExitStack() as stack:
        server = GuardedProcess(command, {}, cwd=tmp_path, stdout=subprocess.DEVNULL)
        stack.callback(server.kill)
        gateway = Gateway(f"http://127.0.0.1:{port}", auth=BasicAuth("me"))  # It closes itself.
        until(answers, pause=0.5)
        yield gateway


@pytest.mark.slow
def test_a_gateway_whose_workers_cannot_see_the_campaign_grows_and_shrinks(gateway, tmp_path):
    home = tmp_path / "home"
    with gateway.new_cluster() as cluster, cluster.get_client(set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=4)
        run_on_four_workers(client, home, tmp_path / "meeting")
        assert client.run_on_scheduler(os.listdir, home) == []
