import json
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from distrel.storage import lock as lock_module
from distrel.storage.lock import BusyError, Lock

HOLD = """
import sys, pathlib
from distrel.storage.lock import Lock
Lock(pathlib.Path(sys.argv[1])).acquire()
print("held", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "c.zarr" / "control" / "locks"


@pytest.fixture
def foreign_lease(folder, monkeypatch):
    monkeypatch.setattr(lock_module, "HEARTBEAT_SECONDS", 0.1)
    folder.mkdir(parents=True)
    lease = folder / "7.json"
    holder = {"host": "node17", "pid": os.getpid(), "machine": "other", "born": 0, "folder": 0}
    lease.write_text(json.dumps(holder))
    return lease


def test_a_live_writer_excludes_others_and_a_killed_one_does_not(folder, tmp_path):
    command = [sys.executable, "-c", HOLD, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"held\n"
        with pytest.raises(BusyError, match=f"process {writer.pid}"):
            Lock(folder).acquire()
        assert Lock(shutil.copytree(folder, tmp_path / "copy")).holder() is None
        writer.kill()
    assert Lock(folder).holder() is None
    successor = Lock(folder)
    successor.acquire()
    assert Lock(folder).holder().pid == os.getpid()
    successor.release()
    os.utime(folder / "2.json")  # As a plain copy does.
    assert Lock(folder).holder() is None


@pytest.mark.parametrize("system", ["Linux", "macOS"])
def test_a_correction_of_the_clock_does_not_free_a_live_lock(folder, monkeypatch, system):
    if system == "macOS":
        monkeypatch.setattr(lock_module, "_PROCESSES", folder / "missing")
    lock = Lock(folder)
    lock.acquire()
    boot = psutil.boot_time()
    monkeypatch.setattr(psutil, "boot_time", lambda: boot + 2)
    with pytest.raises(BusyError):
        Lock(folder).acquire()
    lease = folder / "1.json"
    lease.write_text(json.dumps(json.loads(lease.read_text()) | {"pid": 1}))
    assert Lock(folder).holder() is None  # Another process has the number of the one that held it.
    lock.release()


def test_one_of_many_contenders_wins(folder):
    start = threading.Barrier(8)

    def contend(_):
        lock = Lock(folder)
        start.wait()
        try:
            lock.acquire()
        except BusyError:
            return None
        return lock

    with ThreadPoolExecutor(8) as pool:
        for _ in range(3):
            (winner,) = filter(None, list(pool.map(contend, range(8))))
            winner.confirm()
            winner.release()


def test_a_writer_on_another_host_holds_while_its_heart_beats(folder, foreign_lease):
    assert Lock(folder).holder().host == "node17"
    with ThreadPoolExecutor(1) as pool:
        attempt = pool.submit(Lock(folder).acquire)
        while not attempt.done():
            os.utime(foreign_lease)
            time.sleep(0.01)
    with pytest.raises(BusyError, match="node17"):
        attempt.result()


def test_a_silent_writer_on_another_host_is_replaced(folder, foreign_lease, monkeypatch):
    monkeypatch.setattr(lock_module, "LEASE_SECONDS", 0.5)
    lock = Lock(folder)
    lock.acquire()
    assert time.time() - lock_module.LEASE_SECONDS > folder.parent.stat().st_mtime
    assert Lock(folder).holder().host != "node17"
    lock.release()


def test_a_writer_that_was_replaced_stops_writing(folder):
    lock = Lock(folder)
    lock.acquire()
    shutil.copy(folder / "1.json", folder / "2.json")
    with pytest.raises(BusyError, match="took it over"):
        lock.confirm()
    lock.release()
