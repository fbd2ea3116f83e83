"""The probes of `auto`, the most urgent first. All their constants are tuned."""

from dataclasses import replace

import numpy as np

from distrel.methods.auto.probes import boundary, modes, trouble, untried
from distrel.methods.auto.probes.base import RoundState
from distrel.methods.auto.tuning import FARTHEST_SCORE

PROBES = [
    untried.UNTRIED,
    trouble.TWINS,
    boundary.ON_THE_WAY,
    modes.HIDDEN_MODES,
    modes.NEAR_MISSES,
    boundary.BEHIND_KINKS,
    boundary.DEPTHS,
    trouble.CRASH_EDGE,
    trouble.CRASH_RATE,
]


def probe(state: RoundState, count: int, exploring: bool) -> RoundState:
    """The state with up to `count` more points pending."""
    full = len(state.pending) + count
    for each in (each for each in PROBES if exploring or not each.explores):
        spent = state.spent.get(each.name, 0)
        if (room := min(full - len(state.pending), each.ration(state) - spent)) > 0:
            points = np.clip(each.find(state, room)[:room], -FARTHEST_SCORE, FARTHEST_SCORE)
            points = points[state.is_new(points)]
            pending = np.concatenate([state.pending, points])
            spending = {**state.spent, each.name: spent + len(points)}
            state = replace(state, pending=pending, spent=spending)
    return state
