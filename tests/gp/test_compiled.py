import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distrel.gp import compiled
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.kernels import KERNELS
from distrel.gp.model import Kriging

needs_numba = pytest.mark.skipif(not compiled.available(), reason="needs Numba")


def model_of(count, dimension, kernel="gaussian", trend="constant", length=1.0, nugget=1e-6):
    rng = np.random.default_rng(count)
    x = rng.normal(size=(count, dimension))
    ridges = (tuple(rng.normal(size=dimension)),) * (count % 2 if trend != "linear" else 0)
    lengths = tuple(length * rng.uniform(1, 3, dimension + len(ridges)))
    variances = (1.0, 1e-2, 1e-3) if trend == "quadratic" else ()
    parameters = Hyperparameters(
        Specification(kernel, trend), lengths, variances, nugget, ridges=ridges
    )
    return Kriging(x, np.sin(x.sum(axis=1)), parameters)


def by_numpy(model, x):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "available", lambda: False)
        return np.array([*model.predict(x), model.mean(x)])


@pytest.fixture(scope="module", autouse=True)
def however_small():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "_LEAST_CORRELATIONS", 0)
        yield


@needs_numba
@given(
    count=st.integers(8, 40),
    dimension=st.integers(1, 6),
    kernel=st.sampled_from(list(KERNELS)),
    trend=st.sampled_from(["constant", "linear", "quadratic"]),
    rows=st.sampled_from([0, 1, 63, 64, 65, 3001]),
)
def test_it_predicts_what_numpy_does(count, dimension, kernel, trend, rows):
    model = model_of(count, dimension, kernel, trend)
    x = np.random.default_rng(0).standard_cauchy(size=(rows, dimension))  # some lie very far out
    found = [*model.predict(x), model.mean(x)]
    np.testing.assert_allclose(found, by_numpy(model, x), rtol=1e-7, atol=1e-8)


@needs_numba
@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
def test_an_ill_conditioned_model_loses_no_more_digits_beside_its_points_than_by_numpy():
    model, n = model_of(100, 3, length=5.0, nugget=1e-11), 100
    x = model.x + 1e-4 * np.random.default_rng(0).normal(size=model.x.shape)
    # Gaussian elimination of the points and the constant leaves the mean and the variance.
    scaled = np.vstack([model.x, x]).astype(np.longdouble) / model.parameters.lengths
    k = np.exp(-np.sum((scaled[:, None] - scaled) ** 2, axis=2) / 2)
    k[range(n), range(n)] += model.nugget
    system = np.insert(np.insert(k, n, 1, axis=0), n, 1, axis=1)
    system[n, n] = 0
    system = np.column_stack([system, np.r_[model.y, np.zeros(n + 1)]])
    for _ in range(n + 1):
        system = system[1:, 1:] - np.outer(system[1:, 0] / system[0, 0], system[0, 1:])
    exact = np.array([-system[:, -1], np.sqrt(model.variance * system.diagonal())])
    ours, numpys = (
        np.sqrt(np.mean(((found - exact) / exact[1]) ** 2, axis=1))
        for found in (model.predict(x), by_numpy(model, x)[:2])
    )
    assert np.all(ours < np.minimum(2 * numpys, 0.01))


@needs_numba
def test_a_point_gets_the_same_bits_alone_in_any_layout_and_after_pickling():
    model, x = model_of(30, 4, nugget=1e-11), np.random.default_rng(0).normal(size=(100, 4))
    together = np.array(model.predict(x))
    assert np.array_equal(np.hstack([model.predict(point[None]) for point in x]), together)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(x.copy("F")), together)
    assert np.array_equal(model.mean(x[::-1]), together[0, ::-1])


@needs_numba
def test_bad_points_are_refused_or_spoil_only_themselves():
    model = model_of(10, 2)
    with pytest.raises(ValueError, match="2 inputs"):
        model.predict(np.zeros((5, 1)))
    found = model.predict(np.array([[np.nan, 0], [1, 0]]))
    assert np.isnan(found).tolist() == [[True, False]] * 2


@needs_numba
def test_the_exponential_is_right_to_the_last_bit_or_two():
    from distrel.gp.numba_predict import exp2

    powers = np.linspace(-250, 1, 6400)
    np.testing.assert_allclose([exp2(power) for power in powers], np.exp2(powers), rtol=5e-16)


def predicted_elsewhere(rows, first="", **options):
    """In a new process: whether that loaded the kernel. Its deviations must be right."""
    script = f"""
import pickle, sys
{first}
model, x = pickle.load(sys.stdin.buffer)
std = model.predict(x)[1]
pickle.dump((std, "distrel.gp.numba_predict" in sys.modules), sys.stdout.buffer)
"""
    model, x = model_of(10, 2), np.random.default_rng(0).normal(size=(rows, 2))
    given = pickle.dumps((model, x))
    answer = subprocess.check_output([sys.executable, "-c", script], input=given, **options)
    std, loaded = pickle.loads(answer)
    np.testing.assert_allclose(std, by_numpy(model, x)[1], rtol=1e-7)
    return loaded


def test_a_small_prediction_does_not_load_numba():
    assert not predicted_elsewhere(100)


def test_without_numba_numpy_predicts():
    assert not predicted_elsewhere(10_000, 'sys.modules["numba"] = None')


def test_numbas_own_switch_leaves_it_to_numpy():
    assert not predicted_elsewhere(10_000, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})


@needs_numba
@pytest.mark.slow
def test_it_compiles_where_no_cache_can_be_written(tmp_path):
    package = Path(compiled.__file__).parents[1]
    shutil.copytree(package, tmp_path / "distrel", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops root too.
    (blocked := tmp_path / "distrel" / "gp" / "__pycache__").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    copied = f"import distrel; assert distrel.__file__.startswith({str(tmp_path)!r})"
    assert predicted_elsewhere(10_000, copied, cwd=tmp_path, env=os.environ | homes)
