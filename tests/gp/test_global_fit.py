from functools import partial

import numpy as np
import pytest

from distrel.gp.ordinary import losses, search_lengths
from distrel.search import swarm

X = np.random.default_rng(0).uniform(-3, 3, (20, 2))
Y = np.sin(2 * X[:, 0]) + np.cos(X[:, 1])


def dense_loss(log_lengths):
    r = np.exp(-np.sum(((X[:, None] - X) / np.exp(log_lengths)) ** 2, axis=2) / 2)
    weights = np.linalg.solve(r, np.ones(len(X)))
    residual = Y - weights @ Y / weights.sum()
    variance = residual @ np.linalg.solve(r, residual) / len(X)
    return (len(X) * np.log(variance) + np.linalg.slogdet(r)[1]) / 2


def test_losses_match_the_dense_formula():
    agents = np.random.default_rng(1).uniform(-2, 0.7, (200, 2))
    assert losses(X, Y, agents) == pytest.approx([dense_loss(a) for a in agents], abs=1e-5)


def test_whales_reach_the_best_point_of_a_grid():
    grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, 41)] * 2), axis=-1).reshape(-1, 2)
    found = search_lengths(X, Y, partial(swarm.by_whales, rng=np.random.default_rng(0)))
    assert dense_loss(found) < losses(X, Y, grid).min() + 0.05
