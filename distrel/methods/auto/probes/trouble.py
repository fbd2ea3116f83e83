"""Probes of a model that is noisy, or that gives no result at some points."""

import numpy as np

from distrel.arrays import Floats
from distrel.methods.auto.probes.base import Probe, RoundState
from distrel.methods.auto.sporadic import BESIDE
from distrel.methods.auto.tuning import TUNING
from distrel.sampling.designs import unit

MOST_TWINS = 3
_TWIN_DISTANCE = 0.03
_ERRATIC = 0.25
"""The share of the variance that a point's neighbours leave unexplained, if they tell little."""
_OPEN = (1 / 6, 0.9)


def _twins(state: RoundState, count: int) -> Floats:
    """Close neighbours of the points nearest the boundary. Only noise sets such pairs apart."""
    noisy = state.budget.noise_band > TUNING.noise_matters * state.matters
    if not state.roughly_known or not (noisy or _erratic(state)):
        return state.nothing
    sound = state.surrogate.u[~state.surrogate.crashed]
    u = sound[np.argsort(np.abs(state.surrogate.level(sound)))[:count]]
    steps = unit(state.rng.standard_normal((len(u), state.inputs.dimension)))
    return u + _TWIN_DISTANCE * steps @ state.inputs.basis.T


def _erratic(state: RoundState) -> bool:
    models = [state.surrogate.emulators[k].interpolant for k in state.doubted]
    return any(
        np.median(model.leave_one_out()[1]) ** 2 > _ERRATIC * model.variance
        for model in models
        if model and len(model.y) > 2 * state.inputs.dimension + 8
    )


def _crash_edge(state: RoundState, count: int) -> Floats:
    """Samples of which it is most unclear whether the model works there."""
    budget, sample = state.budget, state.sample
    matters = TUNING.edge_matters * max(state.matters, budget.crash_core)
    if not state.roughly_known or budget.crash_edge.sum() <= matters:
        return state.nothing
    if np.any(
        state.distances(state.surrogate.u[state.surrogate.in_region], state.pending) < BESIDE
    ):
        return state.nothing  # it may turn out a gap
    chances = budget.crash_edge * (sample.crash * (1.0 - sample.crash)) ** 2
    count = min(count, int(np.sum(chances > 1e-12 * chances.max())))
    return sample.u[state.rng.choice(len(chances), count, replace=False, p=chances / chances.sum())]


def _crash_rate(state: RoundState, count: int) -> Floats:
    """While it is open whether gaps grow frequent towards failure: runs there, and usual ones."""
    sporadic, sample, rng = state.sporadic, state.sample, state.rng
    mass = sample.mass * (state.surrogate.target.margin(sample.mean) <= 0)
    if not (
        sporadic and state.met and _OPEN[0] < sporadic.chance_of_trend < _OPEN[1] and mass.any()
    ):
        return state.nothing
    u = sample.u[rng.choice(len(mass), count, p=mass / mass.sum())]
    # A low rate is best tested where a trend would raise it, and a high one where it would fall.
    usual = rng.random(count) < (0.7 if sporadic.trend else 0.2)
    return np.where(usual[:, None], rng.standard_normal(u.shape), u)


TWINS = Probe("twins", _twins, lambda _: MOST_TWINS, explores=False)
CRASH_EDGE = Probe(
    "crash edge", _crash_edge, lambda state: 30 + 10 * state.inputs.dimension, explores=False
)
CRASH_RATE = Probe("crash rate", _crash_rate, lambda _: 40)
