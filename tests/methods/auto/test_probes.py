from types import SimpleNamespace

import numpy as np

from distrel.emulators.kriging import KrigingEmulator
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.methods.auto.probes.base import RoundState
from distrel.methods.auto.probes.modes import NEAR_MISSES
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.densities import Mixture
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs
from distrel.surrogate.target import Target


def margin(u):
    """Wide at the median, thin in a dip at 1.4, and falling off a cliff past 2.5."""
    t = u[:, 0]
    return 1 - 0.85 * np.exp(-(((t - 1.4) / 0.5) ** 2)) - 6 / (1 + np.exp(-6 * (t - 2.8)))


def test_probes_go_to_the_thin_margin_and_not_to_the_probable_wide_one():
    rng = np.random.default_rng(0)
    u = np.column_stack([np.linspace(-3, 3.5, 30), rng.normal(size=(30, 2))])
    model = Kriging(u, margin(u), Hyperparameters(Specification("matern"), (1.5, 200.0, 200.0)))
    crashed = np.zeros(len(u), dtype=bool)
    surrogate = Surrogate(
        Space.standard(3), Target(System.series(["g"])), [KrigingEmulator([model])], u, crashed
    )
    state = RoundState(
        surrogate,
        ModelInputs.of(surrogate.space, None),
        SimpleNamespace(pf=4e-3),
        error=0.0,
        tolerance=0.05,
        met=True,
        doubted=[0],
        anchors=u[:0],
        density=Mixture.around(np.array([[2.5, 0, 0]])),
        sample=None,
        pending=u[:0],
        spent={},
        rng=rng,
    )
    probes = NEAR_MISSES.find(state, 4)
    assert len(probes) == 4
    assert np.all(margin(probes) < 0.4)
