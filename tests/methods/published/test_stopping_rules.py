from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from benchmarks.drive import LocalScorer
from distrel.emulators.kriging import KrigingEmulator
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.methods.published.base import Stopping
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.densities import StandardNormal
from distrel.sampling.population import Population
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import learning_pass
from distrel.surrogate.target import Target

POOL = Population(StandardNormal(2), 0, 20_000)


def surrogate_with(inflation):
    u = np.random.default_rng(0).uniform(-4, 4, (25, 2))
    kriging = Kriging.of(
        u, 1.5 - u[:, 0] + np.sin(u[:, 1]), Hyperparameters(Specification(), (4.0, 2.0))
    )
    emulators = [KrigingEmulator([kriging], inflation=inflation)]
    return Surrogate(
        Space.standard(2), Target(System.series("g")), emulators, u, np.zeros(25, dtype=bool)
    )


def by_definition(name, t):
    right = stats.norm.cdf(np.abs(t))
    plausible, believed, pf = np.mean(t <= 1.96), np.mean(t <= -1.96), np.mean(t <= 0)
    return {
        "min-u": np.abs(t).min() >= 2,
        "all-correct": right.prod() >= 0.99,
        "tong": any(
            np.sum(right > control) >= 0.998 * len(t) / control
            for control in 0.998 + np.arange(100) * 0.002 / 100
        ),
        "bounds": (plausible - believed) / plausible < 0.05,
        "interval": (plausible - believed) / 2 <= pf * 0.1 / np.sqrt(2),
    }[name]


@pytest.mark.parametrize("name", ["min-u", "all-correct", "tong", "bounds", "interval"])
def test_each_rule_agrees_with_its_definition_as_the_surrogate_gets_surer(name):
    rule, verdicts = Stopping(name, tolerance=0.1), set()
    for inflation in np.geomspace(10, 1e-5, 25):
        surrogate = surrogate_with(inflation)
        mean, std = surrogate.predict(POOL.chunk(0))
        met = rule.met(learning_pass(LocalScorer(), POOL, surrogate, reach=rule.reach))
        assert met == by_definition(name, (mean / std)[:, 0])
        verdicts.add(met)
    assert verdicts == {True, False}


@pytest.mark.parametrize(("unknown", "met"), [(50, True), (100, False)])
def test_tongs_rule_counts_a_sure_sample_as_only_probably_right(unknown, met):
    """Eq. 20. The others have U = 3 and Φ(U) = 0.99865, which leaves room for 65 in 100,000."""
    counts = np.bincount([0, 300], weights=[unknown, 100_000 - unknown], minlength=420)
    found = SimpleNamespace(count=100_000, u_counts=counts, least_u=0.0, bounds=(0.0, 1.0))
    assert Stopping("tong", tolerance=0.05).met(found) == met


def test_samples_inside_the_sphere_count_as_safe():
    surrogate, u = surrogate_with(1.0), POOL.chunk(0)
    found = learning_pass(LocalScorer(), POOL, surrogate, beyond=2.0)
    assert found.pf == pytest.approx(np.mean(surrogate.fails(u) & (np.hypot(*u.T) > 2)))
