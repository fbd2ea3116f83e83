from dataclasses import dataclass

import numpy as np
import pytest
import zarr
from distributed import Client

from distrel.execution import scoring
from distrel.execution.scoring import make_scorer
from distrel.sampling.densities import StandardNormal
from distrel.sampling.population import LocalScorer, Population
from distrel.storage.populations import PopulationStore

POPULATION = Population(StandardNormal(64), seed=1, count=100_000)  # 7 chunks, the last one short
PLENTY = 10**9


@dataclass
class Sums:
    key: str = "sums"
    calls: int = 0

    def __call__(self, u, density, index):
        self.calls += 1
        return {"sums": u.sum(axis=0), "far": u[u[:, 0] > 3.9]}


def same(summaries, expected=None):
    expected = expected or LocalScorer().score(POPULATION, Sums())
    pairs = zip(summaries, expected, strict=True)
    return all(np.array_equal(a[name], b[name]) for a, b in pairs for name in b)


def ignore(done, total):
    pass


def test_workers_write_the_chunks_and_give_the_summaries_of_one_process(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=2, **settings) as client:
        scorer = make_scorer(client, tmp_path, PLENTY, ignore)
        assert same(scorer.score(POPULATION, Sums()))
        (stored,) = (tmp_path / "populations").glob("samples-*")
        expected = np.concatenate([POPULATION.chunk(i) for i in range(POPULATION.chunks)])
        assert np.array_equal(zarr.open_array(stored)[:], expected)
        client.cluster.scale(0)
        assert same(scorer.score(POPULATION, Sums()))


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
    assert same(make_scorer(None, tmp_path, 10**7, ignore).score(POPULATION, Sums()))
    assert not list(tmp_path.rglob("samples-*"))


def test_an_abandoned_pass_resumes_where_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr(scoring, "_SAVE_EVERY", 0.0)

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(make_scorer(None, tmp_path, 0, interrupt).score(POPULATION, Sums()))
    task, other = Sums(), Sums("another surrogate")
    assert same(make_scorer(None, tmp_path, 0, ignore).score(POPULATION, task))
    assert task.calls == 3
    assert same(make_scorer(None, tmp_path, 0, ignore).score(POPULATION, other))
    assert other.calls == 7
