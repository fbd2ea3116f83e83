"""Choosing the worker for a simulation, and asking an adaptive cluster for more."""

import math
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import dask

_SAFETY = 1.2
_FRESH = 0.8
"""A worker with this share of its time left takes any task, since a new one would do no better."""
_WAITING, _RESERVED = "waiting-simulation", "reserved-thread"
_DURATIONS = "distributed.scheduler.default-task-durations"
_TARGET_DURATION = "distributed.adaptive.target-duration"


@dataclass(eq=False)
class Place:
    """A worker, as the controller sees it."""

    name: str
    host: str
    cores: int
    lifetime: float = math.inf
    """Seconds that it had left when it started."""
    tasks: int = 0
    born: float = field(default_factory=time.monotonic)
    """When it started, on this machine's clock."""
    refused_at: float = -math.inf
    address: str = ""
    node: str = ""
    """Its host, as the batch system calls it."""

    @property
    def seconds_left(self) -> float:
        return self.lifetime - (time.monotonic() - self.born)


class Slots:
    def __init__(self, cores: int, timeout: float | None) -> None:
        """`cores` and `timeout` are those of one simulation."""
        self.places: list[Place] = []
        self.left_out: set[str] = set()
        self._cores = cores
        self._timeout = timeout or 0.0
        self._durations: deque[float] = deque(maxlen=100)

    def record(self, seconds: float) -> None:
        self._durations.append(seconds)

    def count(self) -> int:
        return sum(self._by_host(self.in_use()).values())

    def in_use(self) -> list[Place]:
        return [place for place in self.places if place.host not in self.left_out] or self.places

    def has_time(self, place: Place) -> bool:
        """Until a simulation has finished, the timeout is all that is known of their length."""
        if place.lifetime == math.inf:
            return True
        needed = _SAFETY * max(self._durations, default=self._timeout)
        return place.seconds_left >= min(needed, _FRESH * place.lifetime)

    def free(self) -> list[Place]:
        """A worker for each simulation that could start now, the best first."""
        room = self._by_host(self.places)
        for place in self.places:
            room[place.host] -= place.tasks
        offers = [
            (place.refused_at, load, place)
            for place in self.in_use()
            if self.has_time(place)
            for load in range(place.tasks, self._capacity(place))
        ]
        chosen = []
        for *_, place in sorted(offers, key=lambda offer: offer[:2]):
            if room[place.host] > 0:
                room[place.host] -= 1
                chosen.append(place)
        return chosen

    def _capacity(self, place: Place) -> int:
        return max(1, place.cores // self._cores)

    def _by_host(self, places: Iterable[Place]) -> Counter[str]:
        """Workers too small for a simulation lend it the cores of their idle neighbours."""
        cores: Counter[str] = Counter()
        capacity: Counter[str] = Counter()
        for place in places:
            cores[place.host] += place.cores
            capacity[place.host] += self._capacity(place)
        return Counter({h: min(capacity[h], max(1, cores[h] // self._cores)) for h in cores})


class Demand:
    """Shows a scheduler the threads that simulations need, so that an adaptive cluster has them.

    A simulation becomes a task only once it has a worker, and then leaves the thread pool, so Dask
    sees no load. Tasks that never run stand for it: they ask for a resource that no worker has.
    `Scheduler.adaptive_target` wants min(tasks, their expected seconds / target duration) threads.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._futures: dict[str, list[Any]] = {_WAITING: [], _RESERVED: []}
        # While points wait, every task gets a thread, whatever the cluster's target duration. The
        # others count by their seconds, or the many short tasks of a pass would each get one too.
        durations = {_WAITING: "1d", _RESERVED: dask.config.get(_TARGET_DURATION)}
        settings = {f"{_DURATIONS}.{name}": duration for name, duration in durations.items()}
        with suppress(Exception):  # A cluster that forbids this only grows more slowly.
            client.run_on_scheduler(dask.config.set, settings)

    def show(self, threads: int, running: int, waiting: bool) -> None:
        """`threads` are wanted in all, also for the simulations that are `running`."""
        self._keep(_WAITING, threads - running if waiting else 0)
        self._keep(_RESERVED, 0 if waiting else threads)

    def _keep(self, name: str, count: int) -> None:
        futures = self._futures[name]
        while len(futures) > max(count, 0):
            futures.pop().release()
        if more := range(count - len(futures)):
            keys = [f"{name}-{uuid.uuid4().hex}" for _ in more]
            futures += self._client.map(int, more, key=keys, resources={name: 1})
