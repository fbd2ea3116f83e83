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

    def __init__(self, client: "Client | None", store: PopulationStore, watch: Watch) -> None:
        self._client, self._store, self._watch = client, store, watch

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
        for chunks, summary in self._compute(scoring, range(done, population.chunks), watch):
            done = chunks.stop
            unsaved.append(summary)
            if time.monotonic() - saved_at > _SAVE_EVERY:
                self._store.save_scores(key, range(saved, done), task.merge(unsaved))
                unsaved, saved, saved_at = [], done, time.monotonic()
            watch()
            yield summary

    def _compute(
        self, scoring: Scoring, chunks: range, watch: Callable[[], None]
    ) -> Iterator[tuple[range, Summary]]:
        if self._client is None:
            return scoring.one_by_one(chunks)

        # Dask takes a second to import, which a run in this process need not pay.
        from distrel.execution.scoring_tasks import score_on_cluster

        return score_on_cluster(self._client, scoring, chunks, watch)


def make_scorer(
    client: "Client | None", campaign: Path, disk_budget: int, watch: Watch
) -> CampaignScorer:
    return CampaignScorer(client, PopulationStore(campaign, disk_budget), watch)
