"""Discrete variables give many samples the same inputs and the same g."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.drive import drive
from distrel.problem.distributions.discrete import by_table
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from tests.methods.problems import holds

COUNTS = np.arange(9.0)
CHANCES = stats.binom.pmf(COUNTS, 8, 0.3)
BOTH_DISCRETE = Space({name: by_table(list(COUNTS), list(CHANCES)) for name in "ab"})


@pytest.fixture(autouse=True)
def without_sensitivities(monkeypatch):
    monkeypatch.setattr("distrel.methods.active.sensitivities", lambda *_: None)
    monkeypatch.setattr("distrel.methods.direct.subset.sample_sensitivities", lambda *_: None)


def run(name, space, g, **settings):
    return drive(name, space, System.series("g"), lambda u: g(space.to_physical(u)), 1, **settings)


@pytest.mark.parametrize(
    ("g", "pf", "batch"),
    [
        (lambda x: 9 - x.sum(axis=1), stats.binom.sf(8, 16, 0.3), 1),
        (lambda x: x.sum(axis=1) - 2, stats.binom.cdf(2, 16, 0.3), 4),
        (lambda x: 12 - x.prod(axis=1), CHANCES @ (np.outer(COUNTS, COUNTS) >= 12) @ CHANCES, 1),
    ],
)
def test_ak_mcs_counts_a_tie_as_failure_and_learns_no_point_twice(g, pf, batch):
    done = run("ak-mcs", BOTH_DISCRETE, g, batch=batch)
    assert done.converged
    assert done.estimate.pf == pytest.approx(pf, rel=0.06)
    x = BOTH_DISCRETE.to_physical(done.method.evaluations.u)
    assert len(np.unique(x, axis=0)) == len(np.unique(x[:12], axis=0)) + len(x[12:])


def test_subset_passes_levels_that_many_samples_share():
    done = run("subset", BOTH_DISCRETE, lambda x: 12 - x.sum(axis=1), tolerance=0.15)
    assert done.converged
    assert done.estimate.pf == pytest.approx(stats.binom.sf(11, 16, 0.3), rel=0.2)


def test_subset_crosses_a_plateau_that_holds_nearly_all_samples():
    bolts = by_table([4, 3, 2], [0.95, 0.049, 0.001])
    space = Space({"bolts": bolts, "idle": Marginal()})
    done = run("subset", space, lambda x: x[:, 0] - 2.5, tolerance=0.15)
    assert done.converged
    assert holds(done.estimate, 0.001)
