"""Simulations for near misses: places that look safe by a thin margin, far from known failure.

There the verdict rests on the length scales, which call a variable harmless everywhere if it was
so at the points tried. A rougher model of the same data, that grants every variable an effect,
shows whether much probability hangs on that.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats
from distrel.emulators.base import Emulator
from distrel.gp.model import Kriging
from distrel.methods.auto.acquisition import best_batch
from distrel.methods.auto.density import draw
from distrel.methods.auto.posterior import PfPosterior
from distrel.methods.auto.probes.base import Probe, RoundState
from distrel.methods.auto.tuning import TUNING
from distrel.surrogate.regions import boundary_distance

_SAMPLES = 5000
_EXAMINED = 600
_SURE = 3.0
"""Deviations from failure, beyond which learning itself would never look."""


def _near_misses(state: RoundState, count: int) -> Floats:
    if not state.settled:
        return state.nothing
    surrogate, rng = state.surrogate.conditioned(state.pending), state.rng
    sceptic = surrogate.with_emulators([_roughened(emulator) for emulator in surrogate.emulators])
    system, sample = surrogate.system, draw(sceptic, state.density, _SAMPLES, rng)
    risk = sample.mass * ndtr(-system.combine(sample.mean / sample.std))
    mean, std = surrogate.predict(sample.u)
    usual = np.abs(surrogate.mean(rng.standard_normal((200, sample.u.shape[1])))).mean(axis=0)
    risk *= (system.combine(mean / std) > _SURE) & (
        system.combine(mean - TUNING.thin_margin * usual) < 0
    )
    rows = np.argsort(-risk)[:_EXAMINED]
    rows = rows[boundary_distance(surrogate, sample.u[rows]) > TUNING.far_from_boundary]
    if risk[rows].sum() <= state.leniency * state.matters / 2:
        return state.nothing
    kept = replace(sample, mass=sample.mass * np.isin(np.arange(len(risk)), rows))
    posterior = PfPosterior(sceptic, kept, state.nothing, count, rng)
    return best_batch(posterior, count, state.inputs, rng)


def _roughened(emulator: Emulator) -> Emulator:
    """With the rough kernel, and every length scale drawn towards the shortest."""
    if (model := emulator.interpolant) is None:
        return emulator
    lengths, form = np.array(model.parameters.lengths), model.parameters.form
    parameters = replace(
        model.parameters,
        form=replace(form, kernel="matern"),
        lengths=tuple(lengths**0.4 * lengths.min() ** 0.6),
    )
    rougher = Kriging(model.x, model.y, parameters)
    return replace(emulator, processes=[rougher], inflation=2 * emulator.inflation)


def _ration(state: RoundState) -> int:
    """Among many variables the rougher model doubts nearly everything."""
    return (6 if state.inputs.dimension <= 6 else 3) * (1 + state.ahead)


NEAR_MISSES = Probe("near misses", _near_misses, _ration)
