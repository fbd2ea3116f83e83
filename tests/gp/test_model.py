import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern

from distrel.gp.fit import Likelihood, descend, fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging

KERNELS = ["gaussian", "matern"]
LENGTHS = (0.9, 1.6, 2.5)


def data(count=25, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 3))
    return x, np.sin(2 * x[:, 0]) + x[:, 1] * x[:, 2] + 0.5 * x[:, 1], rng.normal(size=(700, 3))


def correlation(kernel, a, b):
    r = cdist(a / LENGTHS, b / LENGTHS)
    s = np.sqrt(5) * r
    return np.exp(-(r**2) / 2) if kernel == "gaussian" else (1 + s + s**2 / 3) * np.exp(-s)


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_predictions_solve_the_dense_kriging_system(kernel, trend):
    x, y, new = data()
    model = Kriging(x, y, Hyperparameters(Specification(kernel, trend), LENGTHS, nugget=1e-8))

    def terms(points):
        return np.column_stack([np.ones(len(points)), points])[:, : 1 if trend == "constant" else 4]

    f, r = terms(x), correlation(kernel, x, x) + 1e-8 * np.eye(len(x))
    system = np.block([[r, f], [f.T, np.zeros((f.shape[1],) * 2)]])
    right = np.vstack([correlation(kernel, x, new), terms(new).T])
    weights = np.linalg.solve(system, right)
    variance = y @ np.linalg.inv(system)[: len(x), : len(x)] @ y / (len(x) - f.shape[1])
    covariance = variance * (correlation(kernel, new, new) - right.T @ weights)

    mean, std = model.predict(new)
    assert mean == pytest.approx(y @ weights[: len(x)], abs=1e-8)
    assert model.mean(new) == pytest.approx(mean)
    assert std == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-6)
    np.testing.assert_allclose(model.covariance(new), covariance, atol=1e-7)


@pytest.mark.parametrize("kernel", KERNELS)
def test_predictions_match_scikit_learn(kernel):
    x, y, new = data()
    parameters = Hyperparameters(
        Specification(kernel, "quadratic"), LENGTHS, (0.7, 1e-14, 1e-14), nugget=1e-6
    )
    mean, std = Kriging(x, y, parameters, variance=1.0).predict(new)
    # A very wide prior on the constant stands for a free one.
    smooth = RBF(LENGTHS) if kernel == "gaussian" else Matern(LENGTHS, nu=2.5)
    other = smooth + ConstantKernel(1e6) + 0.7 * DotProduct(0.0)
    with np.errstate(divide="ignore"):
        regressor = GaussianProcessRegressor(other, alpha=1e-6, optimizer=None).fit(x, y)
    expected = regressor.predict(new, return_std=True)
    np.testing.assert_allclose([mean, std], expected, atol=1e-4)


def test_leave_one_out_equals_refitting():
    x, y, _ = data()
    model = Kriging(x, y, Hyperparameters(Specification("matern", "linear"), LENGTHS))
    for i, found in enumerate(np.transpose(model.leave_one_out())):
        rest = Kriging(np.delete(x, i, 0), np.delete(y, i), model.parameters, model.variance)
        assert found == pytest.approx(np.ravel(rest.predict(x[[i]])), rel=1e-5)


def test_pending_points_keep_the_mean_and_remove_their_own_variance():
    x, y, new = data()
    model = Kriging(x, y, Hyperparameters(Specification("matern"), LENGTHS))
    (mean, std), (after, narrower) = model.predict(new), model.conditioned(new[:5]).predict(new)
    assert after == pytest.approx(mean, abs=1e-7)
    assert np.all(narrower[:5] < 1e-3 * std[:5])
    assert np.all(narrower <= std + 1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
def test_duplicate_points_raise_the_nugget_and_are_still_interpolated(kernel):
    x, y, _ = data()
    x, y = np.vstack([x, x, x + 1e-12]), np.tile(y, 3)
    model = Kriging(x, y, Hyperparameters(Specification(kernel), LENGTHS, nugget=0.0))
    assert 0 < model.nugget < 1e-10
    assert model.mean(x) == pytest.approx(y, abs=1e-4)


@pytest.mark.parametrize("warping", ["none", "log", "asinh", "square"])
@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_gradient_matches_differences(kernel, trend, warping):
    x, y, _ = data()
    likelihood = Likelihood(x, y, Specification(kernel, trend, warping, noisy=True))
    vector = likelihood.centre + np.random.default_rng(1).uniform(-0.2, 0.5, len(likelihood.centre))
    vector[:3] -= 1.5
    expected = approx_fprime(vector, likelihood.loss, 1e-6)
    assert likelihood.loss_and_gradient(vector)[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)
    assert likelihood.vector(likelihood.parameters(vector)) == pytest.approx(vector)


def test_the_likelihood_is_that_of_the_contrasts():
    x, y, _ = data()
    likelihood = Likelihood(x, y, Specification("matern"), prior=False)
    contrasts = np.diff(np.eye(len(x)), axis=0)  # differences do not see the free constant
    covariance = contrasts @ correlation("matern", x, x) @ contrasts.T
    variance = contrasts @ y @ np.linalg.solve(covariance, contrasts @ y) / (len(x) - 1)
    expected = -multivariate_normal(cov=variance * covariance).logpdf(contrasts @ y)
    constant = (len(x) - 1) / 2 * np.log(2 * np.pi * np.e)
    assert likelihood.loss(np.log(LENGTHS)) + constant == pytest.approx(expected)


def test_a_fit_recovers_the_length_scales_and_the_noise():
    rng = np.random.default_rng(2)
    x = rng.uniform(-3, 3, size=(250, 3))
    y = np.linalg.cholesky(correlation("gaussian", x, x) + 0.03**2 * np.eye(250)) @ rng.normal(
        size=250
    )
    found = fit(x, y, Specification(noisy=True))
    assert found.parameters.lengths == pytest.approx(LENGTHS, rel=0.15)
    assert Kriging(x, y, found.parameters).noise == pytest.approx(0.03, rel=0.3)
    assert fit(x, y, Specification(noisy=True), starts=[found.parameters]).loss <= found.loss + 1e-6


def test_a_failed_line_search_gives_the_best_point_seen_and_its_own_loss():
    """The likelihood of an exact power law has such a cusp, at the warp that straightens it."""
    seen = []

    def cusp(vector):
        seen.append(float(np.log(gap := abs(vector[0] - 0.3137) + 1e-12)))
        return seen[-1], np.sign(vector - 0.3137) / gap

    vector, loss = descend(cusp, np.zeros(1), [(-5.0, 5.0)], iterations=30)
    assert loss == min(seen) == cusp(vector)[0]
