"""Probes of an output that is made of branches."""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats
from distrel.gp.conditioning import Conditioning
from distrel.methods.auto.probes.base import Probe, RoundState
from distrel.methods.auto.tuning import TUNING
from distrel.sampling.designs import unit

_CANDIDATES = 300
_SPARE_POINTS = 3
"""A branch is young until it has so many points more than the model has inputs."""
_SAME_LEAD = (0.1, 1.5)
"""A known point has tested a kink if its lead is within these multiples of the probe's."""


def _on_young_branches(state: RoundState, count: int) -> Floats:
    """A simulation teaches a branch only where that branch governs: near its own points."""
    surrogate, inputs, rng, chosen = state.surrogate, state.inputs, state.rng, state.nothing
    for emulator in (surrogate.emulators[k] for k in state.doubted if not state.met):
        for k, branch in enumerate(emulator.branches):
            own = inputs.part(surrogate.u[~surrogate.crashed][branch.governed])
            if (
                wanted := min(inputs.dimension + _SPARE_POINTS - len(own), count - len(chosen))
            ) <= 0:
                continue
            w = own[rng.integers(len(own), size=_CANDIDATES)]
            w *= rng.uniform(0.85, 1.1, (_CANDIDATES, 1))
            w += rng.uniform(0.4, 2.0, (_CANDIDATES, 1)) * unit(rng.standard_normal(w.shape))
            # Steps from steps would wander outwards, to where the model was never meant to work.
            radius = np.median(np.linalg.norm(own, axis=1)[:3]) + 1.0
            w *= np.minimum(1.0, radius / np.linalg.norm(w, axis=1, keepdims=True))
            u = w @ inputs.basis.T
            x = emulator.inputs(surrogate.points(u))
            governs = emulator.revealed(k, x) * state.works(u)
            conditioning = Conditioning(emulator.processes[k].covariance(x), 0.0, wanted)
            for _ in range(wanted):
                best = int(np.argmax(governs**4 * np.sqrt(conditioning.variance)))
                conditioning.choose(best)
                chosen = np.vstack([chosen, u[best]])
    return chosen


def _behind_kinks(state: RoundState, count: int) -> Floats:
    """Where one branch fails, and only the one that takes over from it is thought to save it.

    The output may change branches by a step, some way past the place where they cross. A point is
    just so far past it that a step which it does not show hardly moves Pf.
    """
    surrogate, chosen = state.surrogate, [state.nothing]
    for k, emulator in enumerate(surrogate.emulators if state.settled else ()):
        model = replace(emulator, inflation=1.0)
        if not (alones := [branch.alone for branch in model.branches if branch.alone]):
            continue
        u = state.density.sample(4000, state.rng)
        mass, safe = state.density.weights(u) / len(u), state.level(u) > 0
        x, known = (emulator.inputs(surrogate.points(p)) for p in (u, state.known))
        value, std = model.mean(x), model.predict(x)[1]
        for alone in alones:
            emulators = [*surrogate.emulators]
            emulators[k] = alone
            fails = surrogate.with_emulators(emulators).level(u) <= 0
            mean, own_std = alone.predict(x)
            lead, rows = np.abs(value - mean), np.flatnonzero(safe & fails)
            rows = rows[np.argsort(lead[rows])]
            telling = lead[rows] > TUNING.told_apart * np.hypot(std, own_std)[rows]
            rows = rows[telling & (np.cumsum(mass[rows]) > state.matters / 2)][:10]
            if len(rows):
                best = rows[np.argmin(np.linalg.norm(u[rows], axis=1))]
                leads = np.abs(model.mean(known) - alone.mean(known)) / lead[best]
                near = state.distances(u[[best]], state.known)[0] < np.sqrt(x.shape[1]) / 2
                if not np.any(near & (leads > _SAME_LEAD[0]) & (leads < _SAME_LEAD[1])):
                    chosen.append(u[[best]])
    return np.concatenate(chosen)


YOUNG = Probe("young branches", _on_young_branches, lambda state: 30 + 8 * state.inputs.dimension)
BEHIND_KINKS = Probe("behind kinks", _behind_kinks, lambda _: 4)
