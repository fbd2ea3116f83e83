"""The importance density, on surrogates that are exact."""

import numpy as np
import pytest
from scipy import stats

from distrel.emulators.kriging import KrigingEmulator
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.methods.auto.density import adapt, design_points
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.target import Target


def exact(g, dimension):
    """Of a function that the quadratic trend can match."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((dimension + 12, dimension)) * rng.uniform(
        0.3, 1.5, (dimension + 12, 1)
    )
    u[1 : dimension + 1, 0] *= np.resize([1, 3], dimension)
    u = np.vstack([u, 3 * np.eye(dimension)])
    parameters = Hyperparameters(Specification(trend="quadratic"), (1e3,) * dimension, (1e8,) * 3)
    emulators = [KrigingEmulator([Kriging(u, g(u), parameters)])]
    target, sound = Target(System.series("g")), np.zeros(len(u), dtype=bool)
    return Surrogate(Space.standard(dimension), target, emulators, u, sound)


@pytest.mark.parametrize(
    ("dimension", "curvature", "level"),
    [(100, 0.1, -4.5), (60, 0.2, -3.5), (100, -0.05, 9.5), (100, 0.0, 4.0)],
    ids=["inside-a-shell", "deep-inside", "outside-a-shell", "plane"],
)
def test_failure_that_hangs_on_the_radius_of_many_variables_is_sampled_well(
    dimension, curvature, level
):
    def g(u):
        return level + curvature * np.sum(u[:, 1:] ** 2, axis=1) - u[:, 0]

    pf = stats.chi2(dimension - 1).expect(lambda q: stats.norm.sf(level + curvature * q), ub=400)
    surrogate, rng = exact(g, dimension), np.random.default_rng(1)
    nothing = np.empty((0, dimension))
    density = adapt(surrogate, design_points(surrogate, nothing, rng), nothing, rng)[0]
    u = density.sample(20_000, rng)
    terms = density.weights(u) * (g(u) <= 0)
    assert terms.std() / np.sqrt(len(u)) < 0.06 * pf
    assert terms.mean() == pytest.approx(pf, rel=0.15)
