import numpy as np
import pytest
from scipy import stats

from benchmarks.drive import LocalScorer
from distrel.emulators.kriging import KrigingEmulator
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.methods.auto.confirmation import confirm
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.densities import Mixture
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.target import Target


def test_a_large_pf_takes_no_more_samples_than_plain_monte_carlo():
    rng = np.random.default_rng(0)
    u = 2 * rng.normal(size=(20, 2))
    model = Kriging(
        u, stats.norm.isf(0.3) - u[:, 0], Hyperparameters(Specification("matern"), (9, 9))
    )
    target, crashed = Target(System.series(["g"])), np.zeros(20, bool)
    surrogate = Surrogate(Space.standard(2), target, [KrigingEmulator([model])], u, crashed)
    poor = Mixture.around(np.array([[0.0, 0], [5, 0]]), np.array([0.04, 0.96]))
    final = confirm(LocalScorer(), surrogate, poor, 0.004, None, rng)
    assert final.found.pf == pytest.approx(0.3, rel=0.015)
    assert final.found.cov <= 0.004
    assert final.population.count < 1.3 * 0.7 / 0.3 / 0.004**2
