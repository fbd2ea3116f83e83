"""Each shipped model, sampled directly, has its reference failure probability."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from benchmarks import shipped

PLANE = [name for name in shipped.NAMES if shipped.load(name).space.dimension == 2]


def polar_quadrature(problem):
    angles = (np.arange(720) + 0.5) * 2 * np.pi / 720
    edges = np.linspace(0, 8.5, 1701)
    radii, mass = (edges[1:] + edges[:-1]) / 2, -np.diff(np.exp(-(edges**2) / 2))
    u = radii[:, None, None] * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    failed = problem.system.combine(problem.function(u.reshape(-1, 2))) <= 0
    return mass @ failed.reshape(len(radii), -1).mean(axis=1)


def design_point(problem, index):
    start = np.full(problem.space.dimension, 0.01)
    scale = problem.function(start[None])[0, index]
    boundary = {"type": "eq", "fun": lambda u: problem.function(u[None])[0, index] / scale}
    return optimize.minimize(lambda u: u @ u / 2, start, jac=lambda u: u, constraints=boundary).x


def importance_sampling(problem):
    centres = np.array([design_point(problem, i) for i in range(len(problem.system.names))])
    centres = centres[np.linalg.norm(centres, axis=1) < 6.5]
    noise = stats.qmc.MultivariateNormalQMC(np.zeros(centres.shape[1]), rng=1).random(2**15)
    u = (centres[:, None] + noise).reshape(-1, centres.shape[1])
    ratio = special.logsumexp(u @ centres.T - (centres**2).sum(axis=1) / 2, axis=1)
    failed = problem.system.combine(problem.function(u)) <= 0
    return len(centres) * np.mean(failed * np.exp(-ratio))


@pytest.mark.parametrize("name", PLANE)
def test_two_variables_by_quadrature(name):
    problem = shipped.load(name)
    assert polar_quadrature(problem) == pytest.approx(problem.pf, rel=0.003, abs=0)


@pytest.mark.parametrize("name", sorted(set(shipped.NAMES) - {*PLANE, "gear"}))
def test_more_variables_by_importance_sampling(name):
    problem = shipped.load(name)
    assert importance_sampling(problem) == pytest.approx(problem.pf, rel=0.015, abs=0)


@pytest.mark.parametrize("copies", [1, 11], ids=["floats", "arrays"])
def test_gear_has_its_check_values(copies):
    gear = shipped.load("gear")
    x = np.tile(
        [[0.2, 0.1, 0.07, 0.3], [0.2, 0.06, 0.07, 0.37], [0.2, 0.1, 0.07, 0.45]], (copies, 1)
    )
    fluctuation = 0.055 - gear.function(gear.space.to_standard(x))[:, 0]
    assert fluctuation == pytest.approx([0.0174891, 0.0619857, 0.276939] * copies, rel=3e-6)


def test_a_diverged_gear_gives_no_number():
    gear = shipped.load("gear")
    assert np.isnan(gear.function(gear.space.to_standard([[0.2, 0.1, 0.07, 0.001]]))).all()
