import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import zarr
from dask.utils import key_split
from distributed import Client, KilledWorker, get_worker

from benchmarks.drive import LocalScorer
from distrel.execution import scoring
from distrel.execution.scoring import CampaignScorer
from distrel.sampling.densities import StandardNormal
from distrel.sampling.population import Population, fingerprint, joined
from distrel.storage.populations import PopulationStore
from tests.support.campaigns import threaded_cluster

POPULATION = Population(StandardNormal(64), seed=1, count=100_000)  # 7 chunks, the last one short
PLENTY = 10**9


@dataclass
class Sums:
    key: str = "sums"
    calls: int = 0

    def __call__(self, u, density, index):
        self.calls += 1
        return {"sums": u.sum(axis=0), "far": u[u[:, 0] > 3.9]}

    def merge(self, summaries):
        return {name: joined(summaries, name) for name in summaries[0]}


class Tiny(Population):
    chunk_size = 1


@dataclass
class Roll:
    """Lists the chunks, each of which takes `seconds`."""

    seconds: float
    broken: int = -1
    key = "roll"
    merge = Sums.merge

    def __call__(self, u, density, index):
        time.sleep(self.seconds)
        return {"chunks": np.array([index + 0 / (index - self.broken)])}


def rolled(client, folder, task, count, watch=None):
    """How many chunks each summary held. Each must be there once, and in order."""
    scorer = CampaignScorer(client, folder, 0, watch or ignore)
    summaries = list(scorer.score(Tiny(StandardNormal(1), 1, count), task))
    assert joined(summaries, "chunks").tolist() == list(range(count))
    return [len(summary["chunks"]) for summary in summaries]


def same(summaries):
    ours = Sums().merge(list(summaries))
    expected = Sums().merge(list(LocalScorer().score(POPULATION, Sums())))
    return all(np.array_equal(ours[name], expected[name]) for name in expected)


def ignore(done, total):
    pass


def test_workers_write_the_chunks_and_give_the_summaries_of_one_process(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=2, **settings) as client:
        scorer = CampaignScorer(client, tmp_path, PLENTY, ignore)
        assert same(scorer.score(POPULATION, Sums()))
        (stored,) = (tmp_path / "populations").glob("samples-*")
        expected = np.concatenate([POPULATION.chunk(i) for i in range(POPULATION.chunks)])
        assert np.array_equal(zarr.open_array(stored)[:], expected)
        client.cluster.scale(0)
        assert same(scorer.score(POPULATION, Sums()))


@pytest.fixture
def client():
    with threaded_cluster(workers=2, threads=1) as client:
        yield client


@dataclass
class Where(Roll):
    """Also lists the port of the worker that scores each chunk, or 0 for the controller."""

    def __call__(self, u, density, index):
        port = 0
        with suppress(ValueError):
            port = get_worker().port
        return {**super().__call__(u, density, index), "ports": np.array([port])}


def ports(client, folder, count, watch=ignore, seconds=0.005):
    scorer = CampaignScorer(client, folder, 0, watch)
    summaries = list(scorer.score(Tiny(StandardNormal(1), 1, count), Where(seconds)))
    assert joined(summaries, "chunks").tolist() == list(range(count))
    return joined(summaries, "ports").tolist()


def once(action):
    """A watch that acts as soon as the first summary is in."""
    actions = [action]
    return lambda done, total: done and actions and actions.pop()()


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_pass_is_named_tasks_of_several_chunks_and_one_surrogate(tmp_path, client):
    assert same(CampaignScorer(client, tmp_path, 0, ignore).score(POPULATION, Sums()))
    scheduler = client.cluster.scheduler
    eventually(lambda: not scheduler.tasks)
    seen = set()
    sizes = rolled(client, tmp_path, Roll(0), 1000, once(lambda: seen.update(scheduler.tasks)))
    assert sizes == [32] * 31 + [8]
    names = [key_split(key) for key in seen]
    assert set(names) == {"score", "surrogate"}
    assert names.count("surrogate") == 1
    eventually(lambda: not scheduler.tasks)


@pytest.mark.parametrize("count", [2, 4, 5, 100])
def test_short_and_long_passes_use_every_worker(tmp_path, client, count):
    workers = {worker.port for worker in client.cluster.workers.values()}
    assert set(ports(client, tmp_path, count)) == workers


@pytest.mark.parametrize("count", [4, 100])
@pytest.mark.parametrize("lost", [[0], [1], [0, 1]], ids=str)
def test_a_pass_outlives_its_workers(tmp_path, client, lost, count):
    doomed = [client.cluster.workers[index] for index in lost]

    async def lose():
        await asyncio.gather(*(worker.close(executor_wait=False) for worker in doomed))

    used = ports(client, tmp_path, count, once(lambda: client.sync(lose)), 0.6 / count)
    assert (used[-1] == 0) == (len(lost) == 2)


@pytest.mark.parametrize("present", [0, 1])
def test_a_worker_that_joins_takes_part(tmp_path, present):
    with threaded_cluster(workers=present, threads=1) as client:
        watch = once(
            lambda: (client.cluster.scale(present + 1), client.wait_for_workers(present + 1))
        )
        used = ports(client, tmp_path, 64, watch, seconds=0.02 if present else 0)
        assert client.cluster.workers[present].port in used
        assert (used[0] == 0) == (present == 0)


@dataclass
class Deadly(Where):
    def __call__(self, u, density, index):
        summary = super().__call__(u, density, index)
        if index == 3 and summary["ports"].any():
            raise KilledWorker("score", SimpleNamespace(address="gone"), 3)
        return summary


def test_the_controller_scores_what_dask_gives_up(tmp_path, client):
    scorer = CampaignScorer(client, tmp_path, 0, ignore)
    summaries = list(scorer.score(Tiny(StandardNormal(1), 1, 8), Deadly(0)))
    assert joined(summaries, "chunks").tolist() == list(range(8))
    assert np.flatnonzero(joined(summaries, "ports") == 0).tolist() == [3]


def test_an_error_on_a_worker_reaches_the_controller(tmp_path, client):
    with pytest.raises(ZeroDivisionError):
        rolled(client, tmp_path, Roll(0, broken=20), 100)
    eventually(lambda: not client.cluster.scheduler.tasks)


@pytest.mark.parametrize("damage", ["flip", "cut", "remove", "metadata"])
def test_a_damaged_chunk_is_generated_again(tmp_path, damage):
    stored = PopulationStore(tmp_path, PLENTY).samples(POPULATION)
    for index in (2, 6):
        stored.chunk(index)
        file = stored.path / "c" / str(index) / "0"
        whole = file.read_bytes()
        if damage == "remove":
            file.unlink()
        elif damage == "metadata":
            (stored.path / "zarr.json").write_text("{")
        else:
            file.write_bytes(whole[:999] + b"x" + whole[1000:] if damage == "flip" else whole[:999])
        again = PopulationStore(tmp_path, PLENTY).samples(POPULATION)
        assert np.array_equal(again.chunk(index), POPULATION.chunk(index))
        assert file.read_bytes() == whole


def test_a_grown_population_completes_its_last_chunk(tmp_path):
    store = PopulationStore(tmp_path, PLENTY)
    store.samples(Population(POPULATION.density, 1, 20_000)).chunk(1)
    assert np.array_equal(store.samples(POPULATION).chunk(1), POPULATION.chunk(1))


def test_a_population_over_the_budget_is_not_stored(tmp_path):
    assert same(CampaignScorer(None, tmp_path, 10**7, ignore).score(POPULATION, Sums()))
    assert not list(tmp_path.rglob("samples-*"))


def test_an_abandoned_pass_resumes_where_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr(scoring, "_SAVE_EVERY", 0.0)

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(CampaignScorer(None, tmp_path, 0, interrupt).score(POPULATION, Sums()))
    task, other = Sums(), Sums("another surrogate")
    assert same(CampaignScorer(None, tmp_path, 0, ignore).score(POPULATION, task))
    assert task.calls == 3
    assert same(CampaignScorer(None, tmp_path, 0, ignore).score(POPULATION, other))
    assert other.calls == 7


def test_a_pass_abandoned_on_workers_resumes_in_one_process(tmp_path, client, monkeypatch):
    monkeypatch.setattr(scoring, "_SAVE_EVERY", 0.0)

    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rolled(client, tmp_path, Roll(0.001), 80, interrupt)
    eventually(lambda: not client.cluster.scheduler.tasks)
    monkeypatch.undo()
    assert rolled(None, tmp_path, Roll(0, broken=4), 80) == [5] + [1] * 75


def test_the_scores_that_earlier_releases_saved_chunk_by_chunk_are_used(tmp_path):
    task = Sums()
    saved = [task(POPULATION.chunk(index), None, index) for index in range(3)]
    zarr.create_array(
        tmp_path / f"populations/scores-{fingerprint(POPULATION.key, POPULATION.count, 'sums')}-0",
        data=np.concatenate([[0.0], *(a.ravel() for each in saved for a in each.values())]),
        attributes={"layout": [{name: a.shape for name, a in each.items()} for each in saved]},
    )
    assert same(CampaignScorer(None, tmp_path, 0, ignore).score(POPULATION, task))
    assert task.calls == POPULATION.chunks
