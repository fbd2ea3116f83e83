"""Shows a scheduler the threads that simulations need, so that an adaptive cluster has them.

A simulation becomes a task only once it has a worker, and then leaves the thread pool, so Dask sees
no load. Tasks that never run stand for it: they ask for a resource that no worker has.
`Scheduler.adaptive_target` wants min(tasks, their expected seconds / target duration) threads.
"""

import uuid
from contextlib import suppress
from typing import Any

import dask

_WAITING, _RESERVED = "waiting-simulation", "reserved-thread"
_DURATIONS = "distributed.scheduler.default-task-durations"
_TARGET_DURATION = "distributed.adaptive.target-duration"


class Demand:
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
