"""Importance sampling of rare states of a discrete list.

A rare state in the middle of its list is a thin slab of standard normal space, which neither a
gradient nor a sample finds. So each gets a component of its own: at the design point within the
slab, and as thin as the slab is.
"""

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Mask
from distrel.methods.auto.tuning import FARTHEST_SCORE, TUNING
from distrel.problem.space import Space
from distrel.problem.states import State, in_state, listed_states
from distrel.sampling.densities import Mixture
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.regions import descend

_STEP = 1e-4


def with_rare_states(density: Mixture, surrogate: Surrogate, anchors: Floats) -> Mixture:
    """The density, with a quarter of its samples moved to the rare states in which it may fail."""
    space, found = surrogate.space, []
    starts = np.vstack([anchors[:1], np.zeros(space.dimension)])
    for state in _rare(space):
        held = np.arange(space.dimension) == state.column
        for cut_set in surrogate.system.cut_sets:
            ends = descend(surrogate, cut_set, in_state(space, state, starts), steps=8)
            for u in ends[np.argsort(np.linalg.norm(ends, axis=1))[:1]]:
                share = state.probability * ndtr(-np.linalg.norm(u[~held]).clip(max=FARTHEST_SCORE))
                found.append((np.sqrt(share), u, _root(space, state, u)))
    if not found or density.roots is None:
        return density
    found = sorted(found, key=lambda each: -each[0])[: TUNING.most_design_points]
    shares, centres, roots = map(np.array, zip(*found, strict=True))
    return Mixture(
        np.concatenate([density.centres, centres]),
        np.r_[0.75 * density.shares, 0.25 * shares / shares.sum()],
        np.concatenate([density.roots, roots]),
    )


def in_rare_state(space: Space, u: Floats) -> Mask:
    x = space.to_physical(u) if _rare(space) else u
    return np.asarray(sum((x[:, s.column] == s.value for s in _rare(space)), np.zeros(len(u))) > 0)


def _rare(space: Space) -> list[State]:
    return [state for state in listed_states(space) if state.probability < TUNING.rare_state]


def _root(space: Space, state: State, u: Floats) -> Floats:
    """Of a covariance that is the identity along the slab, whose width is probability / φ(z)."""
    identity = np.eye(len(u))
    z = space.dependence.dependent(np.vstack([u, u + _STEP * identity]))[:, state.column]
    normal = (z[1:] - z[0]) / _STEP
    slope = np.linalg.norm(normal)
    width = state.probability * np.sqrt(2 * np.pi) * np.exp(z[0] ** 2 / 2) / slope
    return np.asarray(identity - (1 - min(width / 2, 1.0)) * np.outer(normal, normal) / slope**2)
