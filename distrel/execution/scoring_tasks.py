"""A pass as Dask tasks of several chunks each.

Dask places the tasks, queues them, gives them to workers that join, and repeats those of a worker
that is lost.
"""

import asyncio
import math
import pickle
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, suppress
from itertools import takewhile
from typing import Any

import cloudpickle
from distributed import KilledWorker

from distrel.batch.dask_internals import event_loop
from distrel.execution.blas import one_thread
from distrel.execution.chunks import Scoring
from distrel.sampling.population import Summary

_TASKS_A_THREAD = 8
"""Enough for the workers to finish at about the same time."""
_MOST_CHUNKS = 32
"""Of one task. A longer one would keep a simulation waiting for its thread."""
_PRIORITY = 10
_WATCH_SECONDS = 0.2


def score_on_cluster(
    client: Any, scoring: Scoring, chunks: range, watch: Callable[[], None]
) -> Iterator[tuple[range, Summary]]:
    """Yield consecutive chunks with their summary. While there is no worker, this process scores.

    `watch` is called while it waits, and may raise to abandon the pass.
    """
    while chunks:
        if threads := _threads(client):
            scored = _as_tasks(client, scoring, chunks, threads, watch)
        else:
            scored = scoring.one_by_one(chunks[:1])
        for part, summary in scored:
            chunks = chunks[len(part) :]
            yield part, summary


def _as_tasks(
    client: Any, scoring: Scoring, chunks: range, threads: int, watch: Callable[[], None]
) -> Iterator[tuple[range, Summary]]:
    """Submit all the chunks. It ends early with a task that the cluster cannot deliver."""
    size = min(math.ceil(len(chunks) / (_TASKS_A_THREAD * threads)), _MOST_CHUNKS)
    parts = [chunks[start : start + size] for start in range(0, len(chunks), size)]
    # As bytes, the surrogate passes through a scheduler that knows nothing of its classes.
    pickled, token = cloudpickle.dumps(scoring), uuid.uuid4().hex
    with ExitStack() as held:
        # Up to two tasks a thread carry their own copies, or Dask would run them all beside one.
        if len(parts) > 2 * threads:
            # Unlike data from `Client.scatter`, a task's result survives the loss of its worker.
            key = (f"surrogate-{token}", 0)
            pickled = client.submit(bytes, pickled, key=key, priority=_PRIORITY)
            held.callback(pickled.release)
        keys = [(f"score-{token}", part.start) for part in parts]
        futures = client.map(_score, [pickled] * len(parts), parts, key=keys, priority=_PRIORITY)
        for future in futures:
            held.callback(future.release)
        while futures:
            ready = [futures[0], *takewhile(lambda f: f.status == "finished", futures[1:])]
            if not (summaries := _gather(client, ready, watch)):
                yield from scoring.one_by_one(parts[0])
                return
            for summary in summaries:
                futures.pop(0).release()
                yield parts.pop(0), summary


def _score(pickled: bytes, chunks: range) -> Summary:
    scoring: Scoring = pickle.loads(pickled)
    with one_thread():
        return scoring.summary(chunks)


def _gather(client: Any, futures: list[Any], watch: Callable[[], None]) -> list[Summary]:
    """The results of the futures, or none if the cluster cannot deliver them."""

    async def gather() -> list[Summary]:
        with suppress(KilledWorker, CancelledError, OSError):
            return list(await client.gather(futures))
        return []

    # A plain `gather` would wait for ever once the last worker has gone.
    gathering = asyncio.run_coroutine_threadsafe(gather(), event_loop(client))
    try:
        while not wait([gathering], _WATCH_SECONDS).done:
            watch()
            if not _threads(client):
                return []
        return gathering.result()
    finally:
        gathering.cancel()


def _threads(client: Any) -> int:
    with suppress(Exception):  # The scheduler is lost, which `watch` will put into words.
        return int(sum(client.nthreads().values()))
    return 0
