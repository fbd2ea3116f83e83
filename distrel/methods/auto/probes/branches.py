"""The probe of an output that is made of branches."""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats
from distrel.methods.auto.probes.base import Probe, RoundState
from distrel.methods.auto.tuning import TUNING

_SAME_LEAD = (0.1, 1.5)
"""A known point has tested a kink if its lead is within these multiples of the probe's."""


def _behind_kinks(state: RoundState, count: int) -> Floats:
    """Where one branch fails, and only the one that takes over from it is thought to save it.

    The output may change branches by a step, some way past the place where they cross. A point is
    just so far past it that a step which it does not show hardly moves Pf.
    """
    surrogate, chosen = state.surrogate, [state.nothing]
    for k, emulator in enumerate(surrogate.emulators if state.settled else ()):
        model = replace(emulator, inflation=1.0)
        if not model.branches:
            continue
        u = state.density.sample(4000, state.rng)
        mass, safe = state.density.weights(u) / len(u), state.level(u) > 0
        x, known = (emulator.inputs(surrogate.points(p)) for p in (u, state.known))
        value, std = model.mean(x), model.predict(x)[1]
        for alone in model.branches:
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


BEHIND_KINKS = Probe("behind kinks", _behind_kinks, lambda _: 4)
