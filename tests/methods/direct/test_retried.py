"""A failed simulation that is run again changes a result in the middle of the record."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.drive import LocalScorer
from distrel.methods import method_type
from distrel.methods.base import Evaluations, Proposal, Request, Study
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from tests.methods.problems import plane

G = plane(2.5)


def finish(name, u, g, memory, failing=None):
    """Resume on the record `u`, `g`. The simulation number `failing` gives no result."""
    kind, system = method_type(name), System.series("g")
    method = kind(Study(Space.standard(2), LocalScorer(), 1, kind.options_type(), tolerance=0.1))
    if len(u):
        method.tell(Evaluations(u, g, system))
    method.memory = memory
    while isinstance(step := method.ask(Request(1, u[:0], np.random.default_rng(0))), Proposal):
        numbers = len(u) + np.arange(len(step.points))
        values = np.where(numbers == failing, np.nan, G(step.points))[:, None]
        method.tell(Evaluations(step.points, values, system))
        u, g = np.vstack([u, step.points]), np.vstack([g, values])
    return u, g, method


@pytest.mark.parametrize("name", ["form", "sorm", "is", "subset", "rsm", "ak-is"])
def test_later_results_are_not_taken_for_other_points(name):
    u, g, first = finish(name, np.empty((0, 2)), np.empty((0, 1)), {}, failing=1)
    g[1] = G(u[1])
    u, g, second = finish(name, u, g, first.memory)
    pf = second.conclude(np.random.default_rng(0)).pf
    assert pf == pytest.approx(stats.norm.sf(2.5), rel=1e-3 if "orm" in name else 0.12)
    assert len(finish(name, u, g, second.memory)[0]) == len(u)
