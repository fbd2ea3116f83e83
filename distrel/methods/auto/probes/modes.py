"""Probes for failure modes that the surrogate has not met.

Kriging is overconfident where it has no points: a second failure mode leaves no trace until a
simulation lands where that mode governs. Points `w` here are in the directions that the model
sees; the other variables stay as at the nearest design point.

A near miss looks safe by a thin margin, far from known failure. There the verdict rests on length
scales, which call a variable harmless everywhere if it was so at the points tried. A rougher model
of the same data, that grants every variable an effect, shows whether much hangs on that.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from distrel.arrays import Floats, Mask, Rng
from distrel.emulators.base import Emulator
from distrel.gp.model import Kriging
from distrel.methods.auto.acquisition import best_batch
from distrel.methods.auto.density import draw
from distrel.methods.auto.posterior import PfPosterior
from distrel.methods.auto.probes.base import Probe, RoundState
from distrel.methods.auto.tuning import FARTHEST_SCORE, NEGLIGIBLE, TUNING
from distrel.sampling.designs import unit
from distrel.surrogate.regions import boundary_distance

_MOST_IN_GAPS = 6
"""Gaps are probed only among the first so many points of this probe."""
_RIVALS = 1500
_LEAST_RADIUS = 2.0
"""However much of the risk lies in variables that the model does not take."""
_SAMPLES = 5000
_EXAMINED = 600
_SURE = 3.0
"""Deviations from failure, beyond which learning itself would never look."""


def _hidden_modes(state: RoundState, count: int) -> Floats:
    if not state.roughly_known or not state.surrogate.emulators:
        return state.nothing
    inputs, pf = state.inputs, min(max(state.budget.pf, NEGLIGIBLE), 0.05)
    nearest = state.anchors[:1].sum(axis=0, keepdims=True)
    rest = inputs.moved(nearest, np.zeros((1, inputs.dimension)))

    def lift(w: Floats) -> Floats:
        return inputs.moved(rest, w)

    def within(radius: float) -> float:
        left = math.sqrt(max(radius**2 - float(np.sum(rest**2)), 0.0))
        return max(left, min(radius, _LEAST_RADIUS))

    known = inputs.part(state.known)
    rivals = _against_rivals(state, lift, known, within(-ndtri(pf / 3)), count)
    radius = within(min(0.3 - float(ndtri(state.tolerance * pf)), FARTHEST_SCORE))
    room = min(count, _MOST_IN_GAPS - state.spent.get(HIDDEN_MODES.name, 0)) - len(rivals)
    return lift(
        np.vstack([rivals, _in_gaps(state, lift, np.vstack([known, rivals]), radius, room)])
    )


def _against_rivals(
    state: RoundState, lift: Callable[[Floats], Floats], known: Floats, beta: float, count: int
) -> Floats:
    """Points that would each reveal as many hidden failure modes as they can.

    A rival is a plane at distance `beta`, in a direction deemed safe. It is ruled out by any point
    at which it lies below the true value.
    """
    dimension, rng, chosen = state.inputs.dimension, state.rng, known[:0]

    def reveals(w: Floats) -> Mask:
        rival = steepness[:, None] * (1 - directions @ w.T / beta)
        return np.asarray(rival < state.surrogate.level(lift(w)) / at_median - TUNING.noticed)

    if (at_median := state.surrogate.level(lift(np.zeros((1, dimension))))[0]) <= 0:
        return chosen
    directions = _directions(state.inputs.part(state.anchors), _RIVALS, rng)
    steepness = TUNING.steepest_mode ** rng.random(len(directions))
    alive = ~reveals(known).any(axis=1) & (
        state.surrogate.level(lift((beta + 0.5) * directions)) > 0
    )
    radius = np.sqrt((beta + 1.0) ** 2 + 2.0 * dimension)
    limit = min(beta + 1.5, FARTHEST_SCORE)
    left = state.leniency * TUNING.modes_left * _RIVALS
    while len(chosen) < count and alive.sum() > left:
        directions, steepness = directions[alive], steepness[alive]
        # Start at some rivals, and drift to where they crowd.
        aims = [directions[rng.integers(len(directions), size=40)]]
        for _ in range(3):
            aims.append(unit(np.exp(2.0 * aims[-1] @ directions.T) @ directions))
        aims.append(unit(aims[0] + rng.permutation(aims[0]) + rng.permutation(aims[0])))
        w = np.clip(radius * np.concatenate(aims), -limit, limit)
        revealed = reveals(w) & state.works(lift(w))
        best = int(np.argmax(revealed.sum(axis=0)))
        if revealed[:, best].sum() < left / 2:
            break
        chosen, alive = np.vstack([chosen, w[best]]), ~revealed[:, best]
    return chosen


def _in_gaps(
    state: RoundState, lift: Callable[[Floats], Floats], known: Floats, radius: float, count: int
) -> Floats:
    """Points at `radius` that are deemed safe and lie far from the `known`."""
    w = radius * _directions(known[:0], 600, state.rng)
    w = w[(state.surrogate.level(lift(w)) > 0) & state.works(lift(w))]
    gap, chosen = cdist(w, known).min(axis=1), list[int]()
    while len(chosen) < count and np.any(gap > TUNING.unexplored * radius):
        chosen.append(int(np.argmax(gap)))
        gap = np.minimum(gap, np.linalg.norm(w - w[chosen[-1]], axis=1))
    return w[chosen]


def extrapolated(pf: float, anchors: Floats, known: Floats) -> tuple[float, float]:
    """The range of Pf, if the design point lies beyond all known ones.

    Failure could begin just past the last of them, or half as far again as is thought.
    """
    if not len(anchors):
        return pf, pf
    beyond = max(float(np.linalg.norm(anchors[0]) - np.max(known @ unit(anchors[0]))), 0.0)
    return float(ndtr(ndtri(pf) - beyond / 2)), float(ndtr(ndtri(pf) + beyond))


def _directions(anchors: Floats, count: int, rng: Rng) -> Floats:
    """Where modes tend to lie: along one variable, a few or all, or mirroring known ones."""
    dimension = anchors.shape[1]
    dense = rng.standard_normal((count, dimension))
    involved = rng.choice([1, 2, 3, dimension, dimension], count)[:, None]
    vectors = dense * (rng.random((count, dimension)).argsort(axis=1) < involved)
    if len(anchors):
        mirrored = anchors[rng.integers(len(anchors), size=count // 5)]
        signs = np.where(rng.random(mirrored.shape) < 0.5, -1.0, 1.0)
        signs[::2] = -1.0
        vectors[: len(mirrored)] = signs * mirrored + 1e-9 * dense[: len(mirrored)]
    return unit(vectors)


def _ration(state: RoundState) -> int:
    """A job with several quantities has named its modes. A kink shows that one has not."""
    emulators = state.surrogate.emulators
    kinks = sum(len(each.branches[1:]) + each.has_step for each in emulators)
    usual = min(2 * state.inputs.dimension + 2, 12) if len(emulators) == 1 else 4
    return usual + 4 * min(kinks, 3)


HIDDEN_MODES = Probe("hidden modes", _hidden_modes, _ration)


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


def _near_ration(state: RoundState) -> int:
    """Among many variables the rougher model doubts nearly everything."""
    return (6 if state.inputs.dimension <= 6 else 3) * (1 + state.ahead)


NEAR_MISSES = Probe("near misses", _near_misses, _near_ration)
