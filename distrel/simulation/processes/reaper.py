"""Kills what a guard's process has started, whatever group it has moved to.

MPI launchers and `timeout` start their children in new process groups. Those are found by their
ancestors, and by a mark in their environment, which also finds orphans. Neither would do alone:
macOS hides the environment of its own programs. This file also runs as a script, after the process
that started them has died, so it imports nothing of the package.
"""

import os
import signal
import sys
import time
from collections import defaultdict
from contextlib import suppress

import psutil

_LAUNCHERS = ("srun", "mpirun", "mpiexec", "orterun", "prterun", "aprun", "blaunch", "jsrun")
_LAUNCHER_SECONDS = 10


def reap(mark: str, group: int) -> None:
    seen = {os.getpid()}
    while marked := [process for process in _started(mark, group) if process.pid not in seen]:
        seen |= {process.pid for process in marked}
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


def _started(mark: str, group: int) -> list[psutil.Process]:
    found: list[psutil.Process] = []
    children: defaultdict[int, list[psutil.Process]] = defaultdict(list)
    guards = set()  # And their reapers. Each is left to kill its own group.
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            facts = process.as_dict(["ppid", "environ", "cmdline"], ad_value=())
            is_ours = os.getpgid(process.pid) == group or mark in facts["environ"]
            (found if is_ours else children[facts["ppid"]]).append(process)
            if __file__ in facts["cmdline"]:
                guards.add(process)
    for process in found:
        found += children.pop(process.pid, [])
    return [process for process in found if process not in guards]


def _is_live_launcher(process: psutil.Process) -> bool:
    try:
        return process.name().startswith(_LAUNCHERS) and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


if __name__ == "__main__":
    reap(sys.argv[1], os.getpgrp())
