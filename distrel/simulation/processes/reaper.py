"""Kills the processes that carry a mark in their environment, whatever group they moved to.

MPI launchers and `timeout` start their children in new process groups. This file also runs as a
script, after the process that started them has died, so it imports nothing of the package.
"""

import os
import signal
import sys
import time
from contextlib import suppress

import psutil

_LAUNCHERS = ("srun", "mpirun", "mpiexec", "orterun", "prterun", "aprun", "blaunch", "jsrun")
_LAUNCHER_SECONDS = 10


def reap(mark: str) -> None:
    spared = {os.getpid()}
    while marked := [p for p in psutil.process_iter() if p.pid not in spared and _has(p, mark)]:
        spared |= {process.pid for process in marked}
        # Only a launcher can end its ranks on other nodes, and SIGKILL gives it no chance to.
        launchers = [process for process in marked if _is_live_launcher(process)]
        for process in marked:
            with suppress(psutil.Error):
                process.send_signal(signal.SIGTERM if process in launchers else signal.SIGKILL)
        give_up = time.monotonic() + _LAUNCHER_SECONDS
        while any(map(_is_live_launcher, launchers)) and time.monotonic() < give_up:
            time.sleep(0.05)
        for process in launchers:
            with suppress(psutil.Error):
                process.kill()


def _is_live_launcher(process: psutil.Process) -> bool:
    try:
        return process.name().startswith(_LAUNCHERS) and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _has(process: psutil.Process, mark: str) -> bool:
    try:
        return mark in process.environ()
    except (psutil.Error, OSError):
        return False


if __name__ == "__main__":
    reap(sys.argv[1])
