"""Simulations as Dask futures.

Each task is pinned to one worker. Dask then never runs it a second time or blames it for a
worker's death: when a worker goes, its tasks are withdrawn and sent again from here. All of
that happens on the client's event loop, so slots are refilled while the controller computes.
"""

import asyncio
import math
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from distributed import KilledWorker

from distrel.arrays import Floats
from distrel.batch.continuation import Succession
from distrel.batch.dask_internals import event_loop, is_open
from distrel.batch.fleet import Fleet
from distrel.errors import DistrelError
from distrel.execution import worker
from distrel.execution.simulator import Simulator
from distrel.execution.slots import Demand, Place, Slots
from distrel.simulation.outcome import Outcome

_PRIORITY = 1_000_000
"""Ahead of scoring. It delays that very little, because a simulation gives its thread back."""
_POLL_SECONDS = 0.2
_GRACE_SECONDS = 10.0
_LOSS_LIMIT = 10

T = TypeVar("T")


@dataclass
class _Task:
    ticket: int
    x: Floats
    avoid: frozenset[str]
    losses: int = 0


@dataclass
class _Contact:
    """The futures and coroutines that depend on one worker."""

    session: Any
    activities: set["asyncio.Task[Any]"]


class DaskSimulator(Simulator):
    def __init__(
        self,
        client: Any,
        order: worker.Order,
        fleet: Fleet | None,
        slots: int | None,
        succession: Succession | None,
    ) -> None:
        """Without `slots`, as many are asked for as the cluster has now."""
        self.client = client
        self._loop = event_loop(client)
        self._succession = succession
        self._nodes: dict[str, str] = {}
        self.slots_present, self.hosts = 0, set()
        self._order = order
        self._fleet = fleet
        self._slots = Slots(order.cores, order.model.settings.timeout)
        self._token = uuid.uuid4().hex
        self._queue: deque[_Task] = deque()
        self._contacts: dict[str, _Contact] = {}
        self._inherited: dict[str, Place] = {}
        self._outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        self._error: BaseException | None = None
        self._shortage: str | None = None
        self._demand = None if fleet else Demand(client)
        self.running = 0
        """How many tasks are on a worker."""
        # As bytes, the order passes through a scheduler that knows nothing of its classes.
        self._sent_order = self._submit(pickle.loads, pickle.dumps(order))
        asyncio.run_coroutine_threadsafe(self._begin(), self._loop).result()
        self.slots = slots or max(1, self.slots_present)

    @property
    def trouble(self) -> str | None:
        return (self._fleet and self._fleet.trouble) or self._shortage

    def expect(self, seconds: float) -> None:
        self._soon(self._slots.record, seconds)

    def leave_out(self, host: str) -> None:
        self._soon(self._slots.left_out.add, host)
        self._soon(self._recount)
        if self._fleet:
            self._fleet.avoid(self._nodes.get(host, host))

    def doubt(self, host: str | None) -> bool:
        return bool(self._fleet and self._fleet.doubt(host and self._nodes.get(host, host)))

    def start(self, ticket: int, x: Floats, avoid: frozenset[str] = frozenset()) -> None:
        self._soon(self._accept, _Task(ticket, x, avoid))

    def wait(self, timeout: float) -> list[Outcome]:
        end = time.monotonic() + timeout
        while True:
            self.check()
            left = end - time.monotonic()
            with suppress(queue.Empty):
                first = self._outcomes.get(timeout=min(max(left, 0), _POLL_SECONDS))
                return [first, *self._finished()]
            if left <= _POLL_SECONDS:
                return []

    def check(self) -> None:
        if not is_open(self.client):
            self._error, self.running = self._error or _no_scheduler("it has closed"), 0
        # Simulations that are under way may still finish and be recorded.
        if self._error and not self.running and self._outcomes.empty():
            raise self._error

    def cancel(self) -> list[Outcome]:
        if is_open(self.client):
            asyncio.run_coroutine_threadsafe(self._cancel(), self._loop).result()
        return self._finished()

    def close(self) -> None:
        for routine in self._routines:
            self._soon(routine.cancel)
        self.cancel()
        self._sent_order.release()

    def _finished(self) -> list[Outcome]:
        return [self._outcomes.get() for _ in range(self._outcomes.qsize())]

    def _soon(self, function: Callable[..., object], *arguments: object) -> None:
        with suppress(RuntimeError):  # The loop has closed, which `check` reports.
            self._loop.call_soon_threadsafe(function, *arguments)

    def _submit(self, function: Callable[..., Any], *arguments: Any, on: str | None = None) -> Any:
        key = f"{function.__name__.lower()}-{uuid.uuid4().hex}"
        return self.client.submit(
            function, *arguments, key=key, workers=on and [on], priority=_PRIORITY, retries=0
        )

    async def _begin(self) -> None:
        await self._poll_workers()
        if greetings := [each for c in self._contacts.values() for each in c.activities]:
            await asyncio.wait(greetings, timeout=_GRACE_SECONDS)
        self._routines = [asyncio.create_task(self._watch_workers())]
        if self._fleet:
            self._routines.append(asyncio.create_task(self._tend(self._fleet)))

    async def _watch_workers(self) -> None:
        try:
            while True:
                await asyncio.sleep(_POLL_SECONDS * (1 + len(self._contacts) / 100))
                await self._poll_workers()
                self._show_demand()
        except Exception as error:
            self._error = _no_scheduler(error)
            for address in list(self._contacts):
                self._forget(address)

    def _show_demand(self) -> None:
        if self._demand:
            # Until a worker has come, Dask takes each thread that is wanted for a whole worker.
            cores = sum(place.cores for place in self._slots.in_use())
            each = cores / max(self.slots_present, 1) or 1
            wanted = max(len(self._queue) + self.running, self.batch)
            self._demand.show(math.ceil(each * wanted), self.running, bool(self._queue))

    async def _tend(self, fleet: Fleet) -> None:
        try:
            while True:
                # A job that cannot be told to avoid a node would be given the same one again.
                usable = self._slots.in_use() if fleet.launcher.can_avoid else self._slots.places
                wanted = {*filter(self._slots.has_time, usable), *self._inherited.values()}
                useful = {p.name: p.tasks > 0 or p in wanted for p in self._slots.places}
                await asyncio.to_thread(fleet.tend, useful)
                self._dispatch()
                await asyncio.sleep(_POLL_SECONDS)
        except Exception as error:
            self._error = self._error or error

    async def _poll_workers(self) -> None:
        threads = await self.client.nthreads()
        for address in self._contacts.keys() - threads.keys():
            self._forget(address)
        for address in threads.keys() - self._contacts.keys():
            session = self._submit(worker.Session, self._sent_order, self._token, on=address)
            self._contacts[address] = _Contact(session, set())
            self._spawn(address, self._greet(address))

    def _spawn(self, address: str, work: Coroutine[Any, Any, T]) -> "asyncio.Task[T]":
        activities = self._contacts[address].activities
        activity = asyncio.create_task(work)
        activities.add(activity)
        activity.add_done_callback(activities.discard)
        return activity

    def _forget(self, address: str) -> None:
        if (contact := self._contacts.pop(address, None)) is None:
            return
        for activity in contact.activities:
            activity.cancel()
        contact.session.release()
        self._slots.places = [place for place in self._slots.places if place.address != address]
        self._recount()

    def _recount(self) -> None:
        self.slots_present = self._slots.count()
        self.hosts = {place.host for place in self._slots.in_use()}

    async def _greet(self, address: str) -> None:
        try:
            place, in_progress, shortage = await self._call(address, worker.greet)
        except Exception as error:
            self._error = DistrelError(
                f"the worker {address} cannot take the model: {error!r}. "
                "Install the same version of distrel on every worker."
            )
            return
        place.address, place.born = address, time.monotonic() + place.born
        self._nodes[place.host] = place.node
        self._shortage = self._shortage or shortage
        self._inherited |= dict.fromkeys(in_progress, place)
        self._slots.places.append(place)
        self._recount()
        waiting, self._queue = self._queue, deque()
        self._accept(*waiting)

    def _accept(self, *tasks: _Task) -> None:
        """One that an earlier controller left running goes to its worker, to await its end."""
        for task in tasks:
            name = self._order.identify(task.ticket, task.x) if self._inherited else ""
            if (place := self._inherited.pop(name, None)) and place in self._slots.places:
                self._send(task, place)
            else:
                self._queue.append(task)
        self._dispatch()

    def _dispatch(self) -> None:
        if self._error or not self._queue or (self._fleet and self._fleet.gathering):
            return
        free, passed = self._slots.free(), []
        while free and self._queue:
            task = self._queue.popleft()
            fit = (p.host for p in self._slots.in_use() if self._slots.has_time(p))
            avoid = () if task.avoid and task.avoid.issuperset(fit) else task.avoid
            if place := next((place for place in free if place.host not in avoid), None):
                free.remove(place)
                self._send(task, place)
            else:
                passed.append(task)
        self._queue.extendleft(reversed(passed))

    def _send(self, task: _Task, place: Place) -> None:
        place.tasks += 1
        self.running += 1
        token, time_allowed = self._token, place.seconds_left

        def settle(activity: "asyncio.Task[worker.Answer]") -> None:
            lost = activity.cancelled()  # By `_forget`.
            answer = None if lost else activity.exception() or activity.result()
            if isinstance(answer, Outcome):
                self._slots.record(answer.ended - answer.started)
                self._outcomes.put(answer)
            elif answer is not None:
                self._error = self._error or answer
            elif token == self._token:
                place.refused_at = time.monotonic()
                if lost:
                    self._count_loss(task, place, time_allowed)
                self._queue.appendleft(task)
            place.tasks -= 1
            self.running -= 1
            self._dispatch()

        self._spawn(place.address, self._carry(task, place.address)).add_done_callback(settle)

    async def _carry(self, task: _Task, address: str) -> worker.Answer:
        receipts = self._order.receipts
        if receipts and (found := await asyncio.to_thread(receipts.find, task.ticket, task.x)):
            return found
        callers = max(self.slots, self.batch, self.slots_present)
        return await self._call(address, worker.simulate, task.ticket, task.x, callers)

    async def _call(self, address: str, function: Callable[..., T], *arguments: object) -> T:
        """Run it on a worker, with that one's session. The caller is cancelled if it is lost."""
        future = self._submit(function, self._contacts[address].session, *arguments, on=address)
        try:
            return cast(T, await future)
        except (KilledWorker, CancelledError):
            self._forget(address)
            raise asyncio.CancelledError from None
        finally:
            future.release()

    def _count_loss(self, task: _Task, place: Place, time_allowed: float) -> None:
        """A point is never blamed for a lost worker, but it cannot be sent out for ever."""
        expired = place.lifetime < math.inf and place.seconds_left < 0.1 * place.lifetime
        if expired:
            self._slots.record(time_allowed)
        outlasted = expired and time_allowed > 0.75 * place.lifetime
        task.losses += _LOSS_LIMIT // 2 if outlasted else 1
        if task.losses >= _LOSS_LIMIT:
            advice = "a longer walltime" if outlasted else "more memory, and look at their logs"
            self._error = DistrelError(
                f"simulation {task.ticket} lost its worker again and again. It is not recorded "
                f"as failed. Give the workers {advice}, then resume."
            )

    async def _cancel(self) -> None:
        token, self._token = self._token, uuid.uuid4().hex
        self._queue.clear()
        self.batch = 0
        if self._demand:
            self._demand.show(0, 0, waiting=False)
        self._inherited.clear()
        contacts, greeted = dict(self._contacts), [place.address for place in self._slots.places]
        if greeted and not (self._succession and self._succession.handing_over):
            with suppress(Exception):  # A worker that cannot be reached is past helping.
                call = worker.end_session, self._order.campaign, token
                ending = self.client.run(*call, workers=greeted, on_error="ignore")
                await asyncio.wait_for(ending, _GRACE_SECONDS)
        # What finished just before it could be killed is on its way here.
        if last := [each for a in greeted for each in contacts[a].activities]:
            await asyncio.wait(last, timeout=_GRACE_SECONDS / 5)
        for address in list(self._contacts):
            self._forget(address)


def _no_scheduler(reason: object) -> DistrelError:
    brief = str(reason).rpartition(": ")[2]
    return DistrelError(f"the Dask scheduler was lost ({brief}). Start it again, and resume.")
