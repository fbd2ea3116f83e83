"""What every family must do. Each is tried on a function of the kind that it is for."""

import json
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from distrel.emulators import selection
from distrel.emulators.family import Comparison, TrainingData
from distrel.emulators.kriging import refit
from distrel.emulators.scaling import scaled
from distrel.emulators.transforms import Points
from distrel.gp.hyperparameters import Specification
from distrel.problem.space import Space
from tests.emulators.periodic import Periodic
from tests.methods.problems import run

FAMILIES = {family.name: family for family in [*selection.families(), Periodic()]}
SHAPES = {
    "smooth": ("kriging", lambda u: 1 - u[:, 0] + 0.3 * np.sin(u[:, 1])),
    "oblique": ("active subspace", lambda u: 0.4 - np.sin(0.7 * u.sum(axis=1))),
    "many modes": ("max-affine", lambda u: 2 - np.abs(u).max(axis=1)),
    "kink": ("branches", lambda u: 1 - np.maximum(u[:, 0], u[:, 1])),
    "step": ("branches", lambda u: 1 - u[:, 0] - 1.5 * (u[:, 1] > 0)),
    "jump": ("classifier", lambda u: np.where(u[:, 0] + 0.5 * u[:, 1] > 0.5, -1.0, 1.0)),
    "crank": ("periodic", lambda u: np.cos(2 * u[:, 1]) + np.sin(2 * np.pi * u[:, 0])),
}
SPACE = Space.standard(3)
KNOWN, NEW = (Points(SPACE, 1.3 * np.random.default_rng(n).normal(size=(n, 3))) for n in (60, 300))


@cache
def fitted(shape):
    name, g = SHAPES[shape]
    family, (scaling, y) = FAMILIES[name], scaled(g(KNOWN.u), is_margin=True, g=None)
    data, rng = TrainingData({"scores": KNOWN.u}, y), np.random.default_rng(0)
    plain = refit(data, "scores", Specification("matern", "quadratic", "log"), 0.0)
    against = Comparison(data, plain.parameters, "scores", plain.loss, {}, True, True, 1.0, rng)
    found = family.fit(against, None)
    emulator = family.build(KNOWN.u, y, json.loads(json.dumps(found.state)))
    return replace(emulator, scaling=scaling, inflation=1.5), found, data


@pytest.fixture(params=SHAPES)
def shape(request, monkeypatch):
    monkeypatch.setattr(selection, "RIVALS", [*selection.RIVALS, [FAMILIES["periodic"]]])
    return request.param


def test_every_family_has_a_function_here():
    assert {name for name, _ in SHAPES.values()} == set(FAMILIES)


def test_it_leads_on_its_own_kind_and_errs_only_where_it_is_in_doubt(shape):
    (emulator, found, _), (name, g) = fitted(shape), SHAPES[shape]
    assert found.lead > 0 or name in ("kriging", "classifier")
    x = emulator.inputs(NEW)
    mean, std = emulator.predict(x)
    wrong = (mean <= 0) != (g(NEW.u) <= 0)
    assert wrong.mean() < 0.1
    assert np.all(np.abs(mean / std)[wrong] < 3)
    assert np.array_equal(emulator.mean(x) > 0, mean > 0)
    assert np.array_equal(emulator.mean_value(x) > 0, mean > 0)


def test_its_processes_agree_with_its_covariance_and_its_span(shape):
    emulator, rng = fitted(shape)[0], np.random.default_rng(0)
    x = emulator.inputs(NEW)[:50]
    f, std = emulator.latent(x)
    for k, own in enumerate(std):
        assert np.diag(emulator.covariance(k, x)) == pytest.approx(own**2, rel=1e-2, abs=1e-8)
        assert np.all(np.abs(emulator.revealed(k, x) - 0.5) <= 0.5)
    low, high = emulator.span(f, 2 * std)
    for _ in range(20):
        value = emulator.value(f + 2 * std * rng.uniform(-1, 1, f.shape))
        assert np.all((low <= value) & (value <= high))


def test_pending_points_narrow_it_and_change_neither_its_mean_nor_its_kind(shape):
    emulator = fitted(shape)[0]
    x = emulator.inputs(NEW)
    f, std = emulator.latent(x)
    doubtful = np.argsort(np.abs(np.divide(*emulator.predict(x))))[:3]
    informed = emulator.conditioned(x[doubtful])
    assert informed.latent(x)[0] == pytest.approx(f, abs=1e-3)
    assert np.all(informed.latent(x)[1] <= 1.01 * std + 1e-5)
    assert informed.latent(x)[1][:, doubtful].sum() < 0.8 * std[:, doubtful].sum()
    for k in range(len(f)):  # A sign still shows only a part of its process.
        assert informed.revealed(k, x).max() == pytest.approx(
            emulator.revealed(k, x).max(), abs=0.1
        )
    assert informed.describe() == emulator.describe()
    assert (informed.interpolant is None) == (emulator.interpolant is None)


def test_it_is_rebuilt_from_its_description_and_travels_to_workers(shape):
    emulator = fitted(shape)[0]
    description = json.loads(json.dumps(emulator.describe(), allow_nan=False))
    rebuilt = selection.rebuild(
        description, KNOWN, SHAPES[shape][1](KNOWN.u), is_margin=True, g=None
    )
    for other in (rebuilt, pickle.loads(pickle.dumps(emulator))):
        assert np.array_equal(
            other.predict(other.inputs(NEW)), emulator.predict(emulator.inputs(NEW))
        )


def test_its_left_out_points_lie_within_its_deviations(shape):
    y, mean, std = fitted(shape)[0].leave_one_out()
    assert np.mean(np.abs(y - mean) < 3 * std) > 0.9


def test_the_family_that_the_manual_shows_wins_a_campaign_and_survives_resuming(monkeypatch):
    def g(u):
        return 3.5 - u[:, 1] + np.sin(2 * np.pi * u[:, 0])

    root = Path(__file__).parents[2]
    source = (root / "tests/emulators/periodic.py").read_text()
    assert source[source.index("def wound") :] in (root / "docs/architecture.md").read_text()
    monkeypatch.setattr(selection, "RIVALS", [[FAMILIES["periodic"]]])
    done = run("auto", g, batch=8, forget=True)
    pf = np.mean(ndtr(np.sin(np.linspace(0, 2 * np.pi, 200, endpoint=False)) - 3.5))
    assert "periodic" in done.estimate.surrogate["members"][0]
    assert done.converged
    assert done.estimate.pf == pytest.approx(pf, rel=0.05)
