"""The states of short discrete lists, between which a model need not be smooth.

Wind sector 3 says nothing of sector 4. So an emulator gets an indicator of each state as a further
input, and `auto` simulates every state that could matter.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from distrel.arrays import Floats
from distrel.problem.distributions.discrete import CATEGORICAL, Discrete
from distrel.problem.space import Space

SHORT_LIST = 20
"""A longer list of numbers is taken for a scale, such as a count. Categories never are. Stored
surrogates number their inputs by this rule, so it must stay."""


@dataclass(frozen=True)
class State:
    column: int
    value: float
    probability: float


@lru_cache(maxsize=8)
def listed_states(space: Space) -> tuple[State, ...]:
    marginals = space.marginals if space.discrete else ()
    return tuple(
        State(column, value, probability)
        for column, law in enumerate(marginals)
        if isinstance(law, Discrete)
        if law.family == CATEGORICAL or law.table.shape[1] <= SHORT_LIST
        for value, probability in law.table.T.tolist()
    )


def in_state(space: Space, state: State, u: Floats) -> Floats:
    """The points with this state in place of their own, without those at which it cannot occur."""
    x = space.completed({space.names[state.column]: np.full(len(u), state.value)}, u)
    moved = space.to_standard(x)
    return np.asarray(moved[np.isfinite(moved).all(axis=1)])
