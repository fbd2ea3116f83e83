"""However the workers group the chunks of a pass, no bit of its result may change."""

import pickle
from dataclasses import astuple, dataclass
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.drive import LocalScorer
from distrel.methods.direct.rsm import Surface
from distrel.methods.published.candidates import Reranking
from distrel.problem.limit_states import System
from distrel.sampling.densities import Mixture
from distrel.sampling.population import Population
from distrel.surrogate import passes
from distrel.surrogate.passes import learning_pass
from tests.surrogate.test_passes import surrogate_of

U = 2 * np.random.default_rng(0).normal(size=(12, 2))
G = 1.5 - np.abs(U[:, :1])
SURROGATE = surrogate_of(U, G, System.series(["g"]), length=1.5)


class Fine(Population):
    chunk_size = 64


POPULATION = Fine(Mixture.around(np.array([[1.5, 0.0]])), 1, 6000)


@dataclass
class Grouping:
    seed: int

    def score(self, population, task):
        rng, summaries = np.random.default_rng(self.seed), [*LocalScorer().score(population, task)]
        for groups in (20, 4):
            ends = np.unique([0, *rng.integers(len(summaries), size=groups), len(summaries)])
            summaries = [task.merge(summaries[start:stop]) for start, stop in pairwise(ends)]
        return summaries


def in_steps(u, mean, std, density):
    """With ties, of which the earlier must win."""
    return np.round(u[:, 1])


def results(scorer):
    found = learning_pass(scorer, POPULATION, SURROGATE, keep=20)
    again = Reranking(SURROGATE, in_steps, 20).of(found, scorer, POPULATION)
    surface = Surface(SURROGATE.space, SURROGATE.target, U, G, np.zeros(12, int))
    whole = surface.merge(list(scorer.score(POPULATION, surface)))
    return [pickle.dumps(each) for each in (*astuple(found), *astuple(again), *whole.values())]


@pytest.mark.parametrize("seed", range(3))
def test_grouping_changes_no_bit(seed, monkeypatch):
    monkeypatch.setattr(passes, "_FAILING_KEPT", 500)
    assert results(Grouping(seed)) == results(LocalScorer())


def test_a_merged_pass_is_that_of_all_samples_at_once(monkeypatch):
    monkeypatch.setattr(passes, "_FAILING_KEPT", 500)
    u = np.concatenate([POPULATION.chunk(index) for index in range(POPULATION.chunks)])
    t = np.divide(*SURROGATE.predict(u))[:, 0]
    found = learning_pass(Grouping(0), POPULATION, SURROGATE, keep=20)
    assert found.pf == pytest.approx(np.mean(POPULATION.density.weights(u) * (t <= 0)))
    assert found.least_u == pytest.approx(np.abs(t).min())
    assert found.u_counts.sum() == np.sum(np.abs(t) <= 4)
    assert np.array_equal(found.candidates.u, u[np.argsort(np.abs(t))[:20]])
    assert len(found.failing) == 500
