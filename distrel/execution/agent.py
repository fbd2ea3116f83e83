"""The program that a worker job runs: Dask workers that follow a campaign's controllers.

A Dask worker ends with its scheduler. This process does not: its simulations run on and leave
their receipts, and it joins the next controller, whose address it finds in the campaign.
"""

import argparse
import asyncio
import os
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from distributed import Worker

from distrel.batch.site import Site
from distrel.errors import DistrelError
from distrel.execution import worker
from distrel.execution.connection import Contact, security_from
from distrel.simulation.processes.share import NODES_VARIABLE, SPAN_VARIABLE
from distrel.simulation.solver.attempt import SCRATCH_VARIABLE
from distrel.storage.campaign import Control

_CONNECT_SECONDS = 30
_LOOK_SECONDS = 2.0
_UNREACHABLE_SECONDS = 120
"""Twice the lock's lease: a controller that shows life for so long is there, beyond a wall."""


class Agent:
    def __init__(self, options: argparse.Namespace, name: str) -> None:
        self._options = options
        self._name = name
        self._site = Site(options.campaign)
        self._parent = os.getppid()

    async def serve(self) -> None:
        if self._options.local:
            if first := Contact.load(self._site):
                await self._work_for(first)
            return
        state = worker.outlive_schedulers(self._options.cores)
        try:
            await self._follow(state)
        finally:
            await asyncio.to_thread(state.end)

    async def _follow(self, state: worker.SharedState) -> None:
        last_of_use = last_changed = time.monotonic()
        contact, problem = await self._look(Contact(None, patience=0)), None
        while contact is not None:
            if contact.address:
                try:
                    await self._work_until_change(contact)
                    last_of_use = last_changed = time.monotonic()
                    problem = None
                except Exception as error:
                    problem = f"cannot reach the scheduler at {contact.address}: {error!r}"
            if state.runs:
                last_of_use = time.monotonic()
            else:
                await asyncio.to_thread(state.end)
            await asyncio.sleep(_LOOK_SECONDS / 2)
            before, contact, now = contact, await self._look(contact), time.monotonic()
            if contact != before:
                last_changed, problem = now, None
            elif now > last_of_use + before.patience or (
                problem
                and now > max(last_changed, last_of_use) + _UNREACHABLE_SECONDS
                and self._controller_lives()
            ):
                advice = "If it is running, set `interface` in the profile to a network that both "
                advice += "machines are on, and ask the site about firewalls."
                raise DistrelError(f"{problem}. {advice}" if problem else "no controller has come.")

    async def _work_until_change(self, contact: Contact) -> None:
        # A controller whose node has lost power closes no connection.
        working = asyncio.create_task(self._work_for(contact))
        while not (await asyncio.wait([working], timeout=_LOOK_SECONDS))[0]:
            if await self._look(contact) != contact:
                working.cancel()
                await asyncio.wait([working], timeout=_CONNECT_SECONDS)
                return
        working.result()

    async def _work_for(self, contact: Contact) -> None:
        options, tls = self._options, str(contact.address).startswith("tls:")
        network = {"host": "127.0.0.1"} if options.local else {"interface": options.interface}
        dask_worker = Worker(
            contact.address,
            name=self._name,
            nthreads=options.cores,
            protocol="tls" if tls else "tcp",
            security=security_from(self._site.keys if tls else None),
            memory_limit=0,  # Dask cannot see that of simulations, which run in other processes.
            death_timeout=_CONNECT_SECONDS * (4 if options.local else 1),
            dashboard_address="127.0.0.1:0",
            **network,
        )
        try:
            await dask_worker
            await dask_worker.finished()
        finally:
            await dask_worker.close(timeout=2, nanny=False, executor_wait=False)

    async def _look(self, before: Contact) -> Contact | None:
        """None once the campaign, or this job, is over."""
        if os.getppid() != self._parent:
            return None
        try:
            for _ in range(2):  # NFS can miss a file in the moment when it is replaced.
                if contact := await asyncio.to_thread(Contact.load, self._site):
                    return contact
                await asyncio.sleep(_LOOK_SECONDS / 4)
        except DistrelError:  # The file system is down, which need not disturb a simulation.
            return before
        return None

    def _controller_lives(self) -> bool:
        with suppress(DistrelError, OSError):
            return Control(self._site.campaign).lock.holder() is not None
        return False


def _find_group(span: int) -> int | None:
    """Tell simulations their nodes. Returns the number of their group, if this node leads one."""
    os.environ[SPAN_VARIABLE] = str(span)
    if not (own := os.environ.get("SLURMD_NODENAME")):
        return 0
    place, nodes = int(os.environ.get("SLURM_NODEID", 0)), [own]
    if span > 1:
        listed = os.environ.get("SLURM_STEP_NODELIST") or os.environ["SLURM_JOB_NODELIST"]
        everyone = subprocess.check_output(["scontrol", "show", "hostnames", listed], text=True)
        nodes += [node for node in everyone.split()[place:] if node != own][: span - 1]
    os.environ[NODES_VARIABLE] = ",".join(nodes)
    return None if place % span or len(nodes) < span else place // span


def _find_scratch(written: str) -> None:
    os.environ.setdefault("TMPDIR", tempfile.gettempdir())
    folder = Path(os.path.expandvars(written)).expanduser()
    if "$" in str(folder) or not folder.is_absolute():
        raise DistrelError(f"scratch: {written} is not a full path here. Is its variable set?")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise DistrelError(f"scratch: cannot write in {folder}: {error.strerror}.") from None
    os.environ[SCRATCH_VARIABLE] = str(folder)


def _exit_after(work: Callable[[], int | None]) -> NoReturn:
    code = 1
    try:
        code = work() or 0
    except DistrelError as error:
        print(f"distrel: on {socket.gethostname()}, {error}", file=sys.stderr, flush=True)
    except BaseException:
        traceback.print_exc()
    os._exit(code)  # Threads that are left must not keep the job in the queue.


def _supervise(options: argparse.Namespace, names: list[str]) -> int:
    """Forked workers share the cost of starting Python. One that is killed is replaced."""
    children: dict[int, str] = {}
    worst = 0
    while names or children:
        while names:
            if not (pid := os.fork()):
                _exit_after(lambda: asyncio.run(Agent(options, names[-1]).serve()))
            children[pid] = names.pop()
        pid, status = os.wait()
        if (name := children.pop(pid, None)) and os.WIFSIGNALED(status):
            time.sleep(_LOOK_SECONDS)
            names.append(name)
        elif name:
            worst = max(worst, os.WEXITSTATUS(status))
    return worst


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("campaign", type=Path)
    parser.add_argument("--name", required=True)
    parser.add_argument("--workers", type=int, default=1, help="on this node")
    parser.add_argument("--cores", type=int, default=1, help="of each worker")
    parser.add_argument("--span", type=int, default=1, help="the nodes of one simulation")
    parser.add_argument("--cpus", type=int, default=0, help="asked for on this node")
    parser.add_argument("--local", action="store_true", help="on loopback, for one controller")
    parser.add_argument("--interface")
    parser.add_argument("--scratch")
    options = parser.parse_args()
    if options.scratch:
        _find_scratch(options.scratch)
    if options.local:
        _exit_after(lambda: asyncio.run(Agent(options, options.name).serve()))
    if (group := _find_group(options.span)) is None:
        return 0
    os.environ[worker.CPUS_VARIABLE] = str(options.cpus)
    if shortage := worker.cpu_shortage():
        print(f"distrel: {shortage}", file=sys.stderr, flush=True)
    numbers = range(group * options.workers, (group + 1) * options.workers)
    return _supervise(options, [f"{options.name}-{number}" for number in numbers])


if __name__ == "__main__":
    _exit_after(main)
