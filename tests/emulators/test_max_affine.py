import json

import numpy as np
import pytest

from distrel.emulators.family import Comparison, TrainingData
from distrel.emulators.max_affine import MaxAffineFamily
from distrel.gp.bounds.screen import Screen
from distrel.gp.fit import fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.gp.trend import height

FORM = Specification("matern", "quadratic", "log")


def worst_of_modes(x):
    """Six modes, each in one variable, over a curved part that they share."""
    return 3 - np.abs(x[:, :3]).max(axis=1) - 0.3 * np.sin(x[:, 3])


def rival(function, count=90):
    x = 1.5 * np.random.default_rng(0).standard_normal((count, 4))
    y, kinked = function(x), None
    single = fit(x, y, FORM)
    for seed in range(2):
        rng = np.random.default_rng(seed)
        data = TrainingData({"scores": x}, y)
        against = Comparison(data, single.parameters, "scores", single.loss, {}, True, True, 1, rng)
        kinked = MaxAffineFamily().fit(against, kinked)
    return x, y, single, kinked


@pytest.fixture(scope="module")
def modes():
    return rival(worst_of_modes)


def test_hard_and_unbent_planes_give_their_maximum():
    rng = np.random.default_rng(0)
    table, x = rng.standard_normal((5, 4)), rng.standard_normal((3, 50))
    greatest = (table[:, :1] + table[:, 1:] @ x).max(axis=0)
    assert height(table, 1e-4, 0.0, x)[0] == pytest.approx(greatest, abs=3e-3)


@pytest.mark.parametrize("bend", [0.3, -0.4])
def test_the_derivatives_match_differences(bend):
    rng = np.random.default_rng(1)
    vector, x = np.r_[rng.standard_normal(12), 0.5, bend], rng.standard_normal((3, 40))

    def at(v):
        return height(v[:-2].reshape(3, 4), v[-2], v[-1], x)

    differences = [(at(vector + h)[0] - at(vector - h)[0]) / 2e-6 for h in 1e-6 * np.eye(14)]
    assert at(vector)[1] == pytest.approx(np.array(differences), abs=1e-5)


def test_planes_lower_the_error_on_the_worst_of_several_modes(modes):
    x, y, single, kinked = modes
    fresh = 1.5 * np.random.default_rng(5).standard_normal((2000, 4))
    stored = Hyperparameters.from_json(json.loads(json.dumps(kinked.state)))
    plain, planes = (
        np.median(np.abs(Kriging.of(x, y, each).mean(fresh) - worst_of_modes(fresh)))
        for each in (single.parameters, stored)
    )
    assert stored.to_json() == kinked.state
    assert kinked.lead > 0
    assert planes < 0.75 * plain


def test_planes_lose_on_a_smooth_output():
    kinked = rival(lambda x: 3 - x[:, 0] - np.sin(x[:, 1]) + 0.1 * x[:, 2] * x[:, 3])[-1]
    assert kinked is None or kinked.lead < 0


def test_screening_a_model_with_planes_settles_only_signs_that_are_sure(modes):
    x, y, _, kinked = modes
    model = Kriging.of(x, y, Hyperparameters.from_json(kinked.state))
    u = 1.5 * np.random.default_rng(6).standard_normal((20_000, 4))
    signs, (mean, std) = Screen(model, 2.0, u[:1024], 10**7)(u), model.predict(u)
    assert np.all((signs * mean / std)[signs != 0] >= 2.0)
