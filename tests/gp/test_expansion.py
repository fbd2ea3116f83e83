import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distrel.gp.bounds.screen import expansion
from distrel.gp.bounds.taylor import _polynomial
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.kernels import KERNELS
from distrel.gp.model import Kriging

FORMS = st.builds(
    Specification,
    st.sampled_from(list(KERNELS)),
    st.sampled_from(["constant", "linear", "quadratic"]),
)


def model_of(rng, x, y, form, length, nugget=1e-11):
    ridges = (tuple(rng.normal(size=x.shape[1])),) * int(rng.integers(2) * (form.trend != "linear"))
    lengths = tuple(length * rng.uniform(1, 3, x.shape[1] + len(ridges)))
    variances = (1e-2, 1e-5, 1e-6) if form.trend == "quadratic" else ()
    return Kriging(x, y, Hyperparameters(form, lengths, variances, nugget, ridges=ridges))


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    dimension=st.sampled_from([1, 2, 4, 13]),
    count=st.sampled_from([3, 20, 80]),
    form=FORMS,
    length=st.sampled_from([0.3, 3.0, 30.0, 1000.0]),
    nugget=st.sampled_from([1e-14, 1e-11, 1e-4]),
    ripple=st.sampled_from([0.0, 1e-3, 0.3]),
    size=st.sampled_from([0.0, 1.0, 1.0, 1.0]),
    shift=st.sampled_from([0.0, 5.0]),
)
def test_its_range_holds_the_prediction_near_and_far(
    seed, dimension, count, form, length, nugget, ripple, size, shift
):
    rng = np.random.default_rng(seed)
    x = shift + 2 * rng.normal(size=(count, dimension))
    x[-1] = x[0] + 1e-9
    along = (x - shift) @ rng.normal(size=dimension) / np.sqrt(dimension)
    model = model_of(rng, x, size * (1 - along + ripple * np.sin(2 * along)), form, length, nugget)
    typical = shift + rng.normal(size=(200, dimension))
    spreads = np.geomspace(1e-3, 100, 2000)[:, None]
    points = np.vstack([x, typical, shift + spreads * rng.normal(size=(2000, dimension))])
    middle, half = expansion(model, 4.0, typical, model.mean(typical))(points)
    mean, std = model.predict(points)
    assert np.all(np.abs(mean - middle) + 4.0 * std <= half)


@given(seed=st.integers(0, 10**6), form=FORMS)
def test_its_forms_are_the_moments_of_a_taylor_polynomial_by_differences(seed, form):
    rng, step = np.random.default_rng(seed), 0.02
    model = model_of(rng, rng.normal(size=(6, 2)), rng.normal(size=6), form, 2.0, 1e-3)
    frame = np.eye(3)
    frame[1:, 0] = centre = rng.normal(size=2)
    mean, square, _ = _polynomial(model, frame, centre)

    # Each entry of B is a weighted sum of the process on a grid of three by three.
    value, slope = np.array([0, 1, 0]), np.array([-1, 0, 1]) / (2 * step)
    bend = np.array([1, -2, 1]) / (2 * step**2)
    halves = [np.kron(slope, value) / 2, np.kron(value, slope) / 2, np.kron(slope, slope) / 2]
    b = np.array(
        [
            [np.kron(value, value), halves[0], halves[1]],
            [halves[0], np.kron(bend, value), halves[2]],
            [halves[1], halves[2], np.kron(value, bend)],
        ]
    )
    grid = centre + step * (np.indices((3, 3)).reshape(2, -1).T - 1)
    expected = b @ model.mean(grid)
    np.testing.assert_allclose(mean, expected, atol=0.01 * np.abs(expected).max())
    expected = np.einsum("ikp,kjq,pq->ij", b, b, model.covariance(grid))
    np.testing.assert_allclose(square, expected, atol=0.1 * np.abs(expected).max())


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_the_bound_on_the_rest_holds_everywhere_and_is_tight_nearby(kernel):
    r, step = np.geomspace(0.07, 100, 200), 1e-4

    def k(distance):
        return kernel.correlate(-0.5 * distance**2)

    slope, bend = (k(r + step) - k(r - step)) / (2 * step), k(r + step) - 2 * k(r) + k(r - step)
    # The slope's variance cancels against the covariance of the value and the curvature.
    polynomial = 1 + kernel.curvature_variance * r**4 / 4
    variance = 1 + polynomial - 2 * (k(r) - r * slope + r**2 / 2 * bend / step**2)
    share = np.sqrt(variance) / (kernel.rest[0] * r ** kernel.rest[1])
    assert 0.9 < share.max() <= 1.01


def test_it_settles_most_signs_of_a_smooth_response():
    rng = np.random.default_rng(0)
    x, points = 2 * rng.normal(size=(80, 6)), rng.normal(size=(20_000, 6))
    model = model_of(rng, x, 1 - x[:, 0] + 0.05 * x[:, 1] * x[:, 2], Specification(), 30.0)
    middle, half = expansion(model, 4.0, points[:500], model.mean(points[:500]))(points)
    assert np.mean(np.abs(middle) > half) > 0.8
