import numpy as np
import pytest

from distrel.emulators.branches.emulator import STEP
from distrel.emulators.branches.experts import Experts
from distrel.emulators.branches.family import partition
from distrel.emulators.family import TrainingData
from distrel.emulators.selection import train
from distrel.emulators.tuning import Tuning


def branches(x):
    return np.array(
        [0.5 - 0.12 * x[:, 0], 0.6 + 0.1 * x[:, 0] - 0.1 * x[:, 1], 0.5 + 0.15 * x[:, 2]]
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_branches_of_a_kinked_output_are_recovered(sign):
    rng = np.random.default_rng(0)
    x, new = 2 * rng.normal(size=(60, 3)), 2 * rng.normal(size=(500, 3))
    y, found = sign * branches(x).min(axis=0), None
    for _ in range(3):
        found, _ = partition(x, y, sign, found, True, np.inf, rng)
    assert len(set(zip(found.labels, branches(x).argmin(axis=0), strict=True))) == 3
    model = found.emulator(x, y)
    assert model.mean(new) == pytest.approx(sign * branches(new).min(axis=0), abs=1e-3)
    assert model.leave_one_out()[1] == pytest.approx(y, abs=1e-3)


def test_a_smooth_output_stays_whole():
    rng = np.random.default_rng(1)
    x = 2 * rng.normal(size=(45, 3))
    found, _ = partition(x, 0.5 - 0.1 * x[:, 0] - 0.01 * x[:, 1] ** 2, 1, None, True, np.inf, rng)
    assert set(found.labels) == {0}


def test_a_branch_seen_once_casts_doubt_beyond_its_point_and_none_on_known_ground():
    rng = np.random.default_rng(2)
    x = np.vstack([rng.uniform(-2, 2, size=(30, 2)), [0.0, 3.0]])
    y = np.minimum(0.7 - 0.1 * x[:, 0], 0.6 * (3.3 - x[:, 1]) + (x[:, 1] < 2.5))
    found, _ = partition(x, y, 1, None, True, np.inf, rng)
    assert sorted(np.bincount(found.labels)) == [1, 30]
    mean, std = found.emulator(x, y).predict(np.vstack([x[:-1], [0.0, 4.5]]))
    assert np.all(mean[:-1] / std[:-1] > 4)
    assert mean[-1] / std[-1] < 1


def test_a_step_is_recovered_with_the_doubt_along_it():
    def stepping(x):
        return 0.5 - 0.1 * x[:, 0] - 0.4 * (x[:, 1] > 0.5)

    rng = np.random.default_rng(3)
    x, new = 2 * rng.normal(size=(60, 2)), 2 * rng.normal(size=(2000, 2))
    found, _ = partition(x, stepping(x), STEP, None, True, np.inf, rng)
    assert len(set(zip(found.labels, x[:, 1] > 0.5, strict=True))) == 2
    mean, std = found.emulator(x, stepping(x)).predict(new)
    sure = np.abs(mean) > 3 * std
    assert sure.mean() > 0.85
    assert np.array_equal(mean[sure] > 0, stepping(new[sure]) > 0)


def test_bounds_on_a_covariance_spoilt_by_rounding_stay_finite():
    """Near-duplicate points under the stiffest prior leave correlations far above one."""
    rng = np.random.default_rng(0)
    own = rng.standard_normal((12, 2))
    x = np.vstack([own, own[:, None].repeat(4, axis=1).reshape(-1, 2) + 1e-7 * rng.random((48, 2))])
    y = 0.5 + x @ [0.1, -0.05]
    experts, mask = Experts(x, y), np.arange(len(x)) < len(own)
    noise = 1e-9 * rng.standard_normal((len(x), len(x)))
    experts.expert(mask)
    experts._covariances += (noise + noise.T) * ~np.eye(len(x), dtype=bool)
    assert experts.bounds(mask).values == pytest.approx(y[experts.bounds(mask).rows], abs=1e-3)
    assert len(experts.bounds(mask).rows) > 5


def test_leading_branches_outlast_the_points_that_a_fit_can_take(monkeypatch):
    few = Tuning(fitted_points=40, branch_points=60)
    for module in ("family", "branches.family"):
        monkeypatch.setattr(f"distrel.emulators.{module}.TUNING", few)
    rng = np.random.default_rng(0)
    x, new, record = 2 * rng.normal(size=(70, 3)), 2 * rng.normal(size=(500, 3)), None
    for count in (30, 35, 40, 41, 55, 70):
        data = TrainingData({"scores": x[:count]}, branches(x[:count]).min(axis=0))
        emulator, record = train(data, record, True, rng)
        if count >= 40:
            mean, std = emulator.mean(new), emulator.predict(new)[1]
            assert emulator.pieces == 3
            assert np.median(std) < 1e-4
            assert np.median(np.abs(mean - branches(new).min(axis=0))) < 1e-4
    assert len(emulator.leave_one_out()[0]) == 60
