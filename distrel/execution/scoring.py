"""Score populations on the workers or else here, and save a long pass as it goes."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from distrel.execution.chunks import Scoring
from distrel.sampling.population import Population, Summary, Task, fingerprint
from distrel.storage.populations import PopulationStore

if TYPE_CHECKING:
    from distributed import Client

Watch: TypeAlias = Callable[[int, int], None]
"""Told the samples done and their total. It may raise to abandon the pass."""

_SAVE_EVERY = 2.0


class CampaignScorer:
    """Stores populations in the campaign, and scores them on `client` or else in this process."""

    def __init__(self, client: "Client | None", campaign: Path, budget: int, watch: Watch) -> None:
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
        scored = scoring.one_by_one(left := range(done, population.chunks))
        if self._client is not None:
            # Dask takes a second to import, which a run in this process need not pay.
            from distrel.execution.scoring_tasks import score_on_cluster

            scored = score_on_cluster(self._client, scoring, left, watch)
        for chunks, summary in scored:
            done = chunks.stop
            unsaved.append(summary)
            if time.monotonic() - saved_at > _SAVE_EVERY:
                self._store.save_scores(key, range(saved, done), task.merge(unsaved))
                unsaved, saved, saved_at = [], done, time.monotonic()
            watch()
            yield summary
