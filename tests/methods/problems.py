"""Limit states of standard normal variables with known answers, and a short way to run them."""

import numpy as np

from benchmarks.drive import drive
from distrel.problem.limit_states import System
from distrel.problem.space import Space


def three_branch(u):
    x, y = u.T
    return np.minimum(2 - y + np.exp(-(x**2) / 10) + (x / 5) ** 4, 4.5 - x * y)


def four_branch_7(u):
    along, across = np.abs(u[:, 0] + u[:, 1]), np.abs(u[:, 0] - u[:, 1])
    return np.minimum(3 + across**2 / 10 - along / np.sqrt(2), 7 / np.sqrt(2) - across)


def cubic(u):
    return 0.5 * (u[:, 0] - 2) ** 2 - 1.5 * (u[:, 1] - 5) ** 3 - 3


PF = {three_branch: 3.4789e-3, four_branch_7: 2.2228e-3, cubic: 2.8745e-5}

SENSITIVITIES = {
    three_branch: [(-0.138, 1.477), (2.708, 6.918), (0.0176, 0.450), (0.550, 0.982)],
    four_branch_7: [(0, 0), (5.245, 5.245), (0.0476, 0.0476), (0.952, 0.952)],
}
"""To the mean, to the std, main effect and total effect, for each variable."""


def plane(beta, direction=(0.6, 0.8)):
    return lambda u: beta - u @ np.array(direction)


def columns(*limit_states):
    return lambda u: np.column_stack([g(u) for g in limit_states])


def crashing(g, crashes):
    return lambda u: np.where(crashes(u) <= 0, np.nan, g(u))


def run(name, g, system=None, dimension=2, seed=1, **settings):
    return drive(name, Space.standard(dimension), system or System.series("g"), g, seed, **settings)


def holds(estimate, pf):
    lower, upper = estimate.interval
    return lower <= pf <= upper


def warned(done, words):
    return any(words in warning for warning in done.estimate.warnings)
