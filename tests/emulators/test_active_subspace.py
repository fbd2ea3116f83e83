import numpy as np

from distrel.emulators.active_subspace import fit_directions
from distrel.gp.fit import fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging


def test_the_direction_across_a_kink_is_found_although_the_slope_lies_elsewhere():
    rng = np.random.default_rng(0)
    slope, across = np.linalg.qr(rng.standard_normal((6, 2)))[0].T
    x, fresh = rng.standard_normal((2, 70, 6))

    def truth(x):
        return x @ slope + 0.6 * np.abs(x @ across)

    plain = fit(x, truth(x), Specification("matern", "quadratic"))
    ridged = fit_directions(x, truth(x), plain.parameters, 1, 3)
    errors = [
        np.std(Kriging.of(x, truth(x), each.parameters).mean(fresh) - truth(fresh))
        for each in (plain, ridged)
    ]
    assert abs(ridged.parameters.ridges[0] @ across) > 0.98
    assert ridged.loss < plain.loss
    assert errors[1] < errors[0] / 2


def test_an_oblique_direction_is_found_and_beats_the_plain_model():
    rng = np.random.default_rng(4)
    direction = rng.normal(size=12) / np.sqrt(12)
    x, new = rng.normal(size=(50, 12)), rng.normal(size=(500, 12))
    y, form = np.tanh(x @ direction + 0.3), Specification(trend="quadratic")
    plain = fit(x, y, form)
    found = fit_directions(x, y, plain.parameters, count=1, sweeps=5)
    assert found.loss < plain.loss
    assert abs(found.parameters.ridges[0] @ direction) > 0.9999 * np.linalg.norm(direction)
    model = Kriging(x, y, Hyperparameters.from_json(found.parameters.to_json()))
    assert np.median(np.abs(model.mean(new) - np.tanh(new @ direction + 0.3))) < 2e-3
