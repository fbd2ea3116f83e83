"""Simulations on real Dask workers."""

import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
from distributed import Client

from distrel.errors import DistrelError
from distrel.execution.compute import open_compute
from distrel.execution.placement import Placement
from distrel.execution.receipts import ReceiptBox
from tests.execution.test_scoring import ports
from tests.support.models import collect, is_gone, lines, make_model, points, python_model, until

# Logs each call, and holds a point until a file of its name, or "all", appears.
GATED = """
    import os, time
    def solve(x):
        with open("calls", "a") as log:
            print(int(x), os.getpid(), os.getppid(), file=log)
        while not (os.path.exists(str(int(x))) or os.path.exists("all")):
            time.sleep(0.02)
        return 2 * x
"""


def calls(folder):
    """(point, the model's pid, the worker's pid) for each call."""
    return [tuple(map(int, line.split())) for line in lines(folder / "calls")]


def start(simulator, *tickets):
    for ticket in tickets:
        simulator.start(ticket, points(ticket))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Two workers of one thread and no resources, as on somebody else's cluster."""
    folder = tmp_path_factory.mktemp("cluster")
    with open_compute(Placement(workers=2), make_model(folder), folder) as simulator:
        simulator.client.wait_for_workers(2)
        yield simulator.client


@contextmanager
def simulating(client, model, receipts=None):
    client.wait_for_workers(2)
    with open_compute(Placement(client=client), model, model.folder, receipts) as simulator:
        yield simulator


def test_a_local_cluster_listens_on_loopback_only_and_with_tls(client):
    addresses = [client.scheduler.address, *client.nthreads()]
    assert {address.partition(":")[0] for address in addresses} == {"tls"}
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert len(listening) >= 6
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}


def test_a_broken_connection_spoils_no_other(client):
    """It does with Python's own sockets, from OpenSSL 3.4 on."""
    listening = client.security.get_listen_args("scheduler")["ssl_context"]
    calling = client.security.get_connection_args("worker")["ssl_context"]

    def connection():
        with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
            far = pool.submit(calling.wrap_socket, socket.create_connection(server.getsockname()))
            return listening.wrap_socket(server.accept()[0], server_side=True), far.result()

    (broken, gone), (healthy, its_peer) = connection(), connection()
    gone.close()
    with broken, pytest.raises(OSError):
        until(lambda: not broken.send(b"x"))
    with healthy, its_peer, pytest.raises(ssl.SSLWantReadError):
        healthy.setblocking(False)
        healthy.recv(1)


def test_blocks_travel(client, tmp_path):
    model = make_model(tmp_path, function=lambda x: {"y": x + 1}, vectorized=True)
    x = np.arange(1e5)[:, None]
    with simulating(client, model) as simulator:
        assert (simulator.slots, simulator.slots_present) == (2, 2)
        simulator.start(7, x)
        np.testing.assert_array_equal(collect(simulator, 1)[7].values, x + 1)


def test_workers_need_neither_the_jobs_folder_nor_the_campaign(client, tmp_path):
    texts = {
        "solver.py": "import part; print(part.K * float(open('in').read()))",
        "part.py": "K = 3",
        "in.t": "{{ x }}",
        "read.py": "def read(folder): return (folder / 'stdout').read_text()",
    }
    settings = {"templates": {"in": "in.t"}, "reader": "read.py:read"}
    model = make_model(tmp_path / "job", texts, command=[sys.executable, "solver.py"], **settings)
    shutil.rmtree(model.folder)
    with simulating(client, model) as simulator:
        start(simulator, 2)
        assert collect(simulator, 1)[2].values == 6
    assert not model.folder.exists()


def test_other_work_runs_while_simulations_fill_every_slot(client, tmp_path):
    with simulating(client, python_model(tmp_path, GATED)) as simulator:
        start(simulator, 0, 1, 2)
        until(lambda: len(calls(tmp_path)) == 2)
        assert client.submit(sum, [1, 2]).result(timeout=60) == 3
        assert all(ports(client, tmp_path, 20))  # A pass, and none of it in the controller.
        assert (simulator.running, len(calls(tmp_path))) == (2, 2)
        (tmp_path / "all").touch()
        assert len(collect(simulator, 3)) == 3


def test_a_simulation_overtakes_a_long_queue_of_other_work(client, tmp_path):
    with simulating(client, make_model(tmp_path, function=lambda x: x)) as simulator:
        backlog = client.map(time.sleep, [0.2] * 1000, priority=10, pure=False)
        start(simulator, 0)
        collect(simulator, 1)
        assert sum(future.done() for future in backlog) < 500
        client.cancel(backlog)


def test_two_campaigns_share_the_cores_and_take_turns(client, tmp_path):
    a, b = tmp_path / "a", tmp_path / "b"
    first, second = python_model(a, GATED), python_model(b, GATED.replace("2 * x", "3 * x"))
    with simulating(client, first) as busy, simulating(client, second) as late:
        start(busy, 0, 1, 2, 3)
        until(lambda: len(calls(a)) == 2)
        (b / "all").touch()
        start(late, 5)
        assert late.wait(1) == []
        (a / "0").touch()
        (a / "1").touch()
        assert collect(late, 1)[5].values == 15
        (a / "all").touch()
        assert collect(busy, 4)[3].values == 6


def test_a_simulation_of_two_cores_takes_two_small_workers(client, tmp_path):
    with simulating(client, python_model(tmp_path, GATED, cores=2)) as simulator:
        start(simulator, 0, 1)
        until(lambda: calls(tmp_path))
        assert (simulator.slots, simulator.running) == (1, 1)


def test_a_lost_worker_blames_nobody_and_repeats_nothing_finished(client, tmp_path):
    with simulating(client, python_model(tmp_path, GATED)) as simulator:
        (tmp_path / "0").touch()
        start(simulator, 0)
        until(lambda: calls(tmp_path) and not simulator.running)
        start(simulator, 1, 2, 3)
        until(lambda: len(calls(tmp_path)) == 3)
        for _, model, worker in calls(tmp_path)[1:]:
            os.kill(worker, signal.SIGKILL)
            until(lambda: is_gone(model))  # noqa: B023
        (tmp_path / "all").touch()
        outcomes = collect(simulator, 4)
    assert {t: (o.values.item(), o.attempts) for t, o in outcomes.items()} == {
        ticket: (2 * ticket, 1) for ticket in range(4)
    }
    assert sorted(point for point, *_ in calls(tmp_path)) == [0, 1, 1, 2, 2, 3]


def test_a_point_is_not_sent_out_for_ever_nor_blamed(client, tmp_path, monkeypatch):
    monkeypatch.setattr("distrel.execution.futures._LOSS_LIMIT", 2)
    with simulating(client, python_model(tmp_path, GATED)) as simulator:
        start(simulator, 0)
        for count in (1, 2):
            until(lambda count=count: len(calls(tmp_path)) == count)
            os.kill(calls(tmp_path)[-1][2], signal.SIGKILL)
        with pytest.raises(DistrelError, match="not recorded as failed"):
            collect(simulator, 1)


def test_cancelling_kills_what_runs_and_keeps_what_finished(client, tmp_path):
    with simulating(client, python_model(tmp_path, GATED)) as simulator:
        (tmp_path / "0").touch()
        start(simulator, 0, 1, 2, 3)
        until(lambda: len(calls(tmp_path)) == 3)
        assert [outcome.ticket for outcome in simulator.cancel()] == [0]
        assert all(is_gone(model) for _, model, _ in calls(tmp_path))
        (tmp_path / "all").touch()
        start(simulator, 4)
        assert list(collect(simulator, 1)) == [4]
    assert 3 not in [point for point, *_ in calls(tmp_path)]


def test_trouble_that_is_no_points_fault_is_raised(client, tmp_path):
    model = python_model(tmp_path, "import absent_library\ndef solve(x): return x")
    with simulating(client, model) as simulator, pytest.raises(DistrelError, match="absent_lib"):
        start(simulator, 0)
        collect(simulator, 1)


def test_work_goes_on_while_the_controller_is_down_and_is_not_repeated(client, tmp_path):
    model = python_model(tmp_path, GATED)
    (tmp_path / "receipts").mkdir()
    receipts = ReceiptBox(tmp_path / "receipts", model.fingerprint)
    doomed = Client(client.scheduler.address, security=client.security, set_as_default=False)
    with simulating(doomed, model, receipts) as simulator:
        start(simulator, 0, 1)
        until(lambda: len(calls(tmp_path)) == 2)
        doomed.close()
        with pytest.raises(DistrelError, match="scheduler was lost"):
            collect(simulator, 1)
    (tmp_path / "0").touch()
    until(lambda: receipts.find(0, points(0)))
    with simulating(client, model, receipts) as simulator:
        start(simulator, 0, 1)
        assert collect(simulator, 1)[0].values == 0
        assert simulator.wait(0.5) == []
        (tmp_path / "1").touch()
        assert collect(simulator, 1)[1].values == 2
    assert len(calls(tmp_path)) == 2
    until(lambda: all(is_gone(model) for _, model, _ in calls(tmp_path)))


def test_a_script_needs_no_guard_leaks_nothing_and_leaves_no_orphan(tmp_path):
    script = """
        import asyncio, os, time
        from pathlib import Path
        import numpy as np
        from distrel.execution.compute import open_compute
        from distrel.execution.placement import Placement
        from distrel.problem.inputs import Inputs
        from distrel.simulation.model import load_model
        from distrel.simulation.settings import ModelSettings

        print("top", flush=True)
        before = dict(os.environ)

        async def main():
            x = Inputs(("x",))
            model = load_model(ModelSettings(), Path(), x, {}, (), lambda x: time.sleep(x) or 5)
            with open_compute(Placement(workers=1), model, Path()) as simulator:
                simulator.start(0, np.zeros((1, 1)))
                simulator.start(1, np.full((1, 1), 600.0))
                [outcome] = simulator.wait(120)
                print(outcome.values.item(), dict(os.environ) == before, flush=True)
                time.sleep(600)

        asyncio.run(main())
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    command = [sys.executable, "script.py"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as controller:
        try:
            assert [controller.stdout.readline() for _ in range(2)] == ["top\n", "5.0 True\n"]
            family = psutil.Process(controller.pid).children(recursive=True)
        finally:
            controller.kill()
    assert len(family) >= 2
    until(lambda: all(is_gone(process.pid) for process in family))


def test_without_workers_a_model_with_a_timeout_can_still_be_cancelled(tmp_path):
    model = python_model(tmp_path, GATED, timeout="1h")
    with open_compute(Placement(workers=0), model, tmp_path) as simulator:
        start(simulator, 0)
        until(lambda: simulator.wait(0.05) or calls(tmp_path))
        assert simulator.cancel() == []
        assert is_gone(calls(tmp_path)[0][1])
