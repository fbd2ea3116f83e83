"""Score populations on the workers or else here, and save a long pass as it goes.

On workers, a pass is Dask tasks of several chunks each. Dask places the tasks, queues them, gives
them to workers that join, and repeats those of a worker that is lost.
"""

import asyncio
import math
import pickle
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any, TypeAlias

import cloudpickle
from threadpoolctl import ThreadpoolController

from distrel.arrays import Floats
from distrel.batch.dask_internals import event_loop
from distrel.sampling.population import Population, Summary, Task, fingerprint
from distrel.storage.populations import PopulationStore, StoredSamples

Watch: TypeAlias = Callable[[int, int], None]
"""Told the samples done and their total. It may raise to abandon the pass."""

_SAVE_EVERY = 2.0
_HOT_BYTES = 192 * 2**20
_TASKS_A_THREAD = 8
"""Enough for the workers to finish at about the same time."""
_MOST_CHUNKS = 32
"""Of one task. A longer one would keep a simulation waiting for its thread."""
_PRIORITY = 10
_WATCH_SECONDS = 0.2

_hot: OrderedDict[tuple[str, int, int], Floats] = OrderedDict()
_hot_lock = threading.Lock()
_lock = threading.Lock()
_limit = ExitStack()
_keeper = ThreadPoolExecutor(1)
"""threadpoolctl lets only the thread that has set a process's limit lift it."""
_users = 0


@dataclass(frozen=True)
class Scoring:
    """All that a process needs to take part in a pass."""

    task: Task
    population: Population
    stored: StoredSamples | None

    def summary(self, chunks: range) -> Summary:
        density = self.population.density
        return self.task.merge([self.task(self._chunk(i), density, i) for i in chunks])

    def _chunk(self, index: int) -> Floats:
        """The chunk, kept in this process's memory for the next round."""
        population = self.population
        # A population too large to stay hot would only push itself out, chunk by chunk.
        if 8 * population.count * population.density.dimension > 4 * _HOT_BYTES:
            return (self.stored or population).chunk(index)
        key = (population.key, index, population.rows(index))
        with _hot_lock:
            u = _hot.get(key)
        if u is None:
            u = (self.stored or population).chunk(index)
            u.flags.writeable = False
            with _hot_lock:
                _hot[key] = u
                while sum(kept.nbytes for kept in _hot.values()) > _HOT_BYTES:
                    _hot.popitem(last=False)
        return u


class CampaignScorer:
    """Stores populations in the campaign, and scores them on `client` or else in this process."""

    def __init__(self, client: Any, campaign: Path, budget: int, watch: Watch) -> None:
        self._client, self._watch = client, watch
        self._store = PopulationStore(campaign, budget)

    def score(self, population: Population, task: Task) -> Iterator[Summary]:
        key, saved = fingerprint(population.key, population.count, task.key), 0
        for count, summaries in self._store.saved_scores(key):
            saved += count
            yield from summaries
        done = saved

        def watch() -> None:
            self._watch(min(done * population.chunk_size, population.count), population.count)

        scoring = Scoring(task, population, self._store.samples(population))
        unsaved: list[Summary] = []
        saved_at = time.monotonic()
        scored = _in_order(self._client, scoring, range(done, population.chunks), watch)
        for chunks, summary in scored:
            done = chunks.stop
            unsaved.append(summary)
            if time.monotonic() - saved_at > _SAVE_EVERY:
                self._store.save_scores(key, range(saved, done), task.merge(unsaved))
                unsaved, saved, saved_at = [], done, time.monotonic()
            watch()
            yield summary


def _in_order(
    client: Any, scoring: Scoring, chunks: range, watch: Callable[[], None]
) -> Iterator[tuple[range, Summary]]:
    """Yield consecutive chunks with their summary. While there is no worker, this process scores.

    `watch` is called while it waits, and may raise to abandon the pass.
    """
    while chunks:
        if client and (threads := _threads(client)):
            scored = _as_tasks(client, scoring, chunks, threads, watch)
        else:
            scored = iter([(chunks[:1], scoring.summary(chunks[:1]))])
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
                yield from _in_order(None, scoring, parts[0], watch)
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
    from distributed import KilledWorker  # It takes a second, which a run without Dask can save.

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


@contextmanager
def one_thread() -> Iterator[None]:
    """The number of BLAS threads changes the last digits of a sum, so workers compute on one.

    Some libraries keep a limit for each thread, and others one for the whole process. That one
    must stay until the last of a worker's threads is done.
    """
    global _users
    with _lock:
        if not _users:
            _keeper.submit(lambda: _limit.enter_context(_libraries().limit(limits=1))).result()
        _users += 1
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _keeper.submit(_limit.close).result()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (Its BLAS must be loaded before threads can be limited.)

    return ThreadpoolController()
