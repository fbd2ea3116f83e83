"""What a Dask worker does for a campaign.

A simulation leaves the worker's thread pool as soon as it starts, so scoring never waits for
one. The cores that simulations use are counted here instead, across all campaigns.
"""

import asyncio
import hashlib
import os
import socket
import threading
import time
import weakref
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from distributed import Worker, get_worker, secede

from distrel.arrays import Floats
from distrel.batch.dask_internals import is_closing, machine_cores, threads
from distrel.batch.scripts import DEADLINE_VARIABLE
from distrel.errors import DistrelError
from distrel.execution.receipts import ReceiptBox
from distrel.execution.slots import Place
from distrel.simulation.model import Model
from distrel.simulation.outcome import Cancelled, Outcome
from distrel.simulation.runner import Runner

CPUS_VARIABLE = "DISTREL_CPUS"
"""In a batch job's workers: the CPUs that were asked for on their node."""
_PATIENCE_SECONDS = 2.0
"""How long a task waits for cores that another campaign holds, before it tries another worker."""

Answer = Outcome | DistrelError | None
"""None: the task did not run to its end here, and should be sent again."""


@dataclass(frozen=True)
class Order:
    """What a worker needs to know of a campaign. It is sent once."""

    model: Model
    workspace: Path | None
    receipts: ReceiptBox | None

    @property
    def cores(self) -> int:
        """Of one simulation."""
        return self.model.settings.ranks * self.model.settings.cores

    @property
    def campaign(self) -> str:
        return f"{self.workspace} {sorted(self.model.fingerprint.items())}"

    def identify(self, ticket: int, x: Floats) -> str:
        """A name for a task that is the same after a resume."""
        return hashlib.sha256(f"{self.campaign} {ticket}".encode() + x.tobytes()).hexdigest()


class Session:
    """One controller's use of one worker.

    It is the result of a task, so Dask drops it when the controller goes, even by SIGKILL. The
    model's child processes end then, after any simulation that is still running.
    """

    def __init__(self, order: Order, token: str) -> None:
        self.order = order
        self.token = token
        self.runner = Runner(order.model, order.workspace)
        weakref.finalize(self, self.runner.close)

    def __reduce__(self) -> tuple[type["Session"], tuple[Order, str]]:
        # Dask may spill any result to disk. The child processes simply start again.
        return Session, (self.order, self.token)


class _Run(threading.Event):
    """A task in progress. As an event, it tells the task to stop."""

    def __init__(self, campaign: str, worker: Worker | None) -> None:
        """It also stops with `worker`."""
        super().__init__()
        self.campaign = campaign
        self.answer: Future[Answer] = Future()
        self._worker = worker

    def is_set(self) -> bool:
        return super().is_set() or (self._worker is not None and is_closing(self._worker))


class SharedState:
    """The state of one worker that all campaigns share."""

    def __init__(self, cores: int) -> None:
        self.runs: dict[str, _Run] = {}
        self.sessions: weakref.WeakSet[Session] = weakref.WeakSet()
        self.ended: set[str] = set()
        self.has_inherited = False
        self.born = time.monotonic()
        self._cores = self.free = cores
        self._line: deque[object] = deque()
        self._change = threading.Condition()

    def end(self, campaign: str | None = None, token: str | None = None) -> None:
        """End a campaign's simulations and one controller's child processes, or else all."""
        runs = [run for run in self.runs.copy().values() if campaign in (None, run.campaign)]
        for run in runs:
            run.set()
        wait([run.answer for run in runs])
        for session in [each for each in self.sessions if token in (None, each.token)]:
            session.runner.close()

    @contextmanager
    def reserve(self, cores: int) -> Iterator[bool]:
        """First come, first served, so that no campaign can keep a worker to itself."""
        cores, place = min(cores, self._cores), object()
        with self._change:
            self._line.append(place)
            granted = self._change.wait_for(
                lambda: self._line[0] is place and self.free >= cores, _PATIENCE_SECONDS
            )
            self._line.remove(place)
            self.free -= cores * granted
            self._change.notify_all()
        try:
            yield granted
        finally:
            with self._change:
                self.free += cores * granted
                self._change.notify_all()


_states: weakref.WeakKeyDictionary[Worker, SharedState] = weakref.WeakKeyDictionary()
_lasting: SharedState | None = None


def outlive_schedulers(cores: int) -> SharedState:
    """From now on simulations belong to this process, and not to the worker that starts them."""
    global _lasting
    _lasting = SharedState(cores)
    return _lasting


def _state_of(worker: Worker) -> SharedState:
    return _lasting or _states.setdefault(worker, SharedState(threads(worker)))


def cpu_shortage() -> str | None:
    """A few words, if this job is confined to fewer of its node's CPUs than it asked for."""
    asked, usable = int(os.environ.get(CPUS_VARIABLE, 0)), machine_cores()
    if usable >= min(asked, os.cpu_count() or asked):
        return None
    return (
        f"the job asked for {asked} CPUs on {socket.gethostname()} but may use only {usable}, so "
        "its simulations are slow. Look for CPU binding in `directives`, `setup` and the site's "
        "defaults."
    )


def greet(session: Session) -> tuple[Place, list[str], str | None]:
    """This worker, the tasks that an earlier controller left running here, and any lack of CPUs.

    The controller has another clock, so the worker's `born` counts from now.
    """
    worker, host = get_worker(), socket.gethostname()
    state, deadline = _state_of(worker), float(os.environ.get(DEADLINE_VARIABLE, "inf"))
    ours = [n for n, run in state.runs.copy().items() if run.campaign == session.order.campaign]
    state.has_inherited |= bool(ours)
    age, node = time.monotonic() - state.born, os.environ.get("SLURMD_NODENAME", host)
    lifetime = deadline - time.time() + age
    place = Place(str(worker.name), host, threads(worker), lifetime, born=-age, node=node)
    return place, ours, cpu_shortage()


def simulate(session: Session, ticket: int, x: Floats, callers: int) -> Answer:
    worker = get_worker()
    state, order = _state_of(worker), session.order
    secede()
    name, run = order.identify(ticket, x), _Run(order.campaign, None if _lasting else worker)
    if (earlier := state.runs.setdefault(name, run)) is not run:
        return earlier.answer.result()
    state.sessions.add(session)
    answer: Answer = None
    try:
        # The earlier run may have ended since the controller looked for its receipt.
        if state.has_inherited and order.receipts and (answer := order.receipts.find(ticket, x)):
            return answer
        with state.reserve(order.cores) as granted, suppress(Cancelled):
            if granted and session.token not in state.ended:
                label = f"{socket.gethostname()}/{worker.name}"
                answer = session.runner.run(ticket, x, label, run, callers)
        if isinstance(answer, Outcome) and order.receipts:
            order.receipts.leave(x, answer)
    except DistrelError as error:
        answer = type(error)(f"on {socket.gethostname()}, {error}")
    finally:
        del state.runs[name]
        run.answer.set_result(answer)
    return answer


async def end_session(campaign: str, token: str, dask_worker: Worker) -> None:
    """Kill the campaign's simulations and child processes. For `Client.run`, which never queues."""
    state = _state_of(dask_worker)
    state.ended.add(token)
    await asyncio.to_thread(state.end, campaign, token)
