"""Probes before and behind the boundary, and behind its kinks, where learning itself never goes."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats
from distrel.methods.auto.probes.base import Probe, RoundState
from distrel.methods.auto.tuning import TUNING
from distrel.surrogate.regions import boundary_distance

_NEAREST, _MOST = 3, 8
_MINOR = 0.2
"""Of the tolerance: a design point with less probability behind it does not matter."""
_UNSEEN_SHARE = 1 / 3
_LOWEST_SHARE = 0.15
_SAME_LEAD = (0.1, 1.5)
"""A known point has tested a kink if its lead is within these multiples of the probe's."""


def _on_the_way(state: RoundState, count: int) -> Floats:
    """At and short of the nearest design points.

    A failure that is only extrapolated should be seen once. And learning would step over a dip
    before the boundary, such as a resonance.
    """
    anchors = state.anchors if state.roughly_known else state.nothing
    leading = anchors[: _NEAREST + _further(state)]
    # Design points at like distances swap ranks from round to round.
    short = leading if state.ahead else anchors[:2]
    u = np.concatenate([1.02 * leading, 0.75 * short, 0.5 * anchors[:1]])
    radius = np.linalg.norm(state.inputs.part(u), axis=1)
    return np.asarray(
        u[state.gaps(u) > state.leniency * TUNING.new_point * np.maximum(1.1 * radius, 1.0)]
    )


def _further(state: RoundState) -> int:
    """How many more design points matter. One that is misjudged tends to rank last."""
    masses = ndtr(-np.linalg.norm(state.anchors[_NEAREST:_MOST], axis=1))
    return int(np.sum(masses > _MINOR * state.matters))


def _in_the_depths(state: RoundState, count: int) -> Floats:
    """Learning would take a safe place behind the boundary for failure.

    If much of Pf lies deep, the points spread over that part. Otherwise one is enough, and is
    needed only while much of Pf rests on values lower than any that was seen.
    """
    sample = state.sample
    mass = sample.mass * (state.surrogate.target.margin(sample.mean) <= 0)
    if not state.settled or not mass.any():
        return state.nothing
    u = sample.u[state.rng.choice(len(mass), 400, p=mass / mass.sum())]
    deep = boundary_distance(state.surrogate, u) < -TUNING.deep
    if deep.mean() < TUNING.deep_share:
        level = state.surrogate.level(u)
        if np.mean(level < state.surrogate.level(state.known).min()) < _UNSEEN_SHARE:
            return state.nothing
        u = u[level <= np.quantile(level, _LOWEST_SHARE)]
        return u[[np.argmin(np.linalg.norm(u, axis=1))]]
    u, chosen = u[deep], list[int]()
    gaps, between = state.gaps(u), state.distances(u, u)
    for _ in range(count):
        chosen.append(int(np.argmin(np.minimum(gaps, between).sum(axis=1))))
        gaps = np.minimum(gaps, between[chosen[-1]])
    return u[np.unique(chosen)]


ON_THE_WAY = Probe("on the way", _on_the_way, lambda state: 4 + _further(state))
DEPTHS = Probe("depths", _in_the_depths, lambda _: 4)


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
        mass, safe = state.density.weights(u) / len(u), state.surrogate.level(u) > 0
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
