import numpy as np
import pytest

from distrel.gp.model import Kriging
from distrel.gp.ordinary import fit_ordinary, loss_and_gradient, losses, usual_starts

X = np.random.default_rng(0).uniform(-3, 3, (25, 3))


def test_the_loss_is_the_papers_and_the_gradient_is_its_own():
    y, at, steps = np.sin(X).sum(axis=1), np.array([0.2, 0.7, -0.1]), 1e-5 * np.eye(3)
    loss, gradient = loss_and_gradient(X, y, at)
    assert loss == pytest.approx(losses(X, y, at[None])[0])
    slopes = (losses(X, y, at + steps) - losses(X, y, at - steps)) / 2e-5
    assert gradient == pytest.approx(slopes, rel=1e-4)


def test_a_variable_that_does_not_matter_costs_no_accuracy():
    def g(x):
        return np.sin(x[:, 0])

    parameters = fit_ordinary(X, g(X), usual_starts(3))
    x = np.random.default_rng(1).uniform(-2.5, 2.5, (100, 3))
    assert Kriging(X, g(X), parameters).predict(x)[1].max() < 2e-6
