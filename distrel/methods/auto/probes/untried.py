"""Values that no simulation has tried, and of which the surrogate therefore knows nothing.

They are the states of a short discrete list, and every other value of an input that was the same
in all simulations. Each is simulated at the design point. Until then it may always fail, so its
whole probability joins the interval's upper end.
"""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from distrel.arrays import Floats, Interval
from distrel.methods.auto.probes.base import Probe, RoundState
from distrel.methods.auto.tuning import TUNING
from distrel.problem.states import State, in_state, listed_states
from distrel.surrogate.margins import Surrogate

_MOST_NAMED = 5
_MOST_COMBINATIONS = 40
"""Tuned. So many runs are about what a smooth problem costs."""


@dataclass(frozen=True)
class Untried:
    states: list[State]
    """Those that could matter, the most probable first."""
    fixed: list[int]
    """The columns that no simulation varies, and that take other values here."""
    probability: float
    """Of all untried values, also of those that are too rare to matter."""

    @classmethod
    def of(cls, surrogate: Surrogate, matters: float) -> "Untried":
        """`matters` is the probability that the tolerance stands for."""
        x, taken = surrogate.simulated.x, _taken(surrogate)
        listed = _listed(surrogate)
        untried = [state for state in listed if state.value not in x[:, state.column]]
        free = [j for j in taken if j not in {state.column for state in listed}]
        fixed = [j for j in free if not np.ptp(x[:, j])]
        if fixed:
            steps = np.outer([-2.0, 2.0], np.ones(surrogate.space.dimension))
            here = surrogate.points(steps).x
            fixed = [j for j in fixed if not np.allclose(here[:, j], x[0, j], rtol=1e-9, atol=0)]
        probability = 1.0 if fixed else min(sum(state.probability for state in untried), 1.0)
        return cls(_mattering(untried, matters), fixed, probability)

    def __bool__(self) -> bool:
        return bool(self.states or self.fixed)

    def widened(self, interval: Interval) -> Interval:
        return 0.0 if self.fixed else interval[0], min(interval[1] + self.probability, 1.0)

    def warnings(self, surrogate: Surrogate) -> tuple[str, ...]:
        space, x = surrogate.simulated.space, surrogate.simulated.x

        def named(column: int, value: float) -> str:
            labels = space.labels.get(name := space.names[column])
            return f"{name} = {labels[int(value)] if labels else format(value, 'g')}"

        if self.fixed:
            values = ", ".join(named(j, x[0, j]) for j in self.fixed[:_MOST_NAMED])
            return (
                f"Every simulation had {values}, so nothing is known of other values, and Pf may "
                "be anything. Allow some simulations: raise method.max_calls.",
            )
        if not self.states:
            return ()
        values = ", ".join(named(state.column, state.value) for state in self.states[:_MOST_NAMED])
        more = len(self.states) - _MOST_NAMED
        return (
            f"No simulation had {values}{f', or {more} more values' * (more > 0)}. The design may "
            f"fail there, so the interval includes their probability, {self.probability:.2g}. "
            "Raise method.max_calls to have them tried.",
        )


def _taken(surrogate: Surrogate) -> list[int]:
    """The columns of the simulations that some emulator takes."""
    every = range(surrogate.simulated.space.dimension)
    return [j for j in every if any(j in (each.columns or every) for each in surrogate.emulators)]


def _listed(surrogate: Surrogate) -> list[State]:
    states = listed_states(surrogate.space)
    taken = _taken(surrogate) if states else ()
    return [state for state in states if state.column in taken]


def _mattering(states: list[State], matters: float) -> list[State]:
    """The most probable first, and without the rarest, which together hardly widen the interval."""
    states = sorted(states, key=lambda state: state.probability)
    rare = np.cumsum([state.probability for state in states]) <= TUNING.untried_share * matters
    return states[int(rare.sum()) :][::-1]


def _to_try(states: list[State]) -> list[tuple[State, ...]]:
    """Every combination of the variables' states, or where those are too many, each state."""
    lists = [[each for each in states if each.column == j] for j in {s.column for s in states}]
    few = lists and math.prod(map(len, lists)) <= _MOST_COMBINATIONS
    return list(product(*lists)) if few else [(each,) for each in states]


def _untried_values(state: RoundState, count: int) -> Floats:
    """The design point, in each state that has had no run even half-way towards it.

    A state may differ from the others in its slope alone, which a run at the median would not show.
    """
    surrogate, space, listed = state.surrogate, state.surrogate.space, _listed(state.surrogate)
    fixed = Untried.of(surrogate, state.matters).fixed
    if not listed and not fixed:
        return state.nothing
    lowest = surrogate.u[np.argmin(state.surrogate.level(surrogate.u))]
    centre = state.anchors[0] if len(state.anchors) else lowest
    if fixed:
        random = np.isin(np.arange(space.dimension), fixed)
        return state.nothing if len(state.pending) else centre[None] + 2.0 * random

    towards = centre * ~np.isin(space.names, space.discrete)
    towards = state.inputs.basis @ state.inputs.part(towards)
    known, square = state.known, towards @ towards
    far_enough = (known @ towards >= square / 2) | (square < 1) | (not state.roughly_known)
    x, wanted = space.to_physical(known[far_enough]), []
    for states in _to_try(_mattering(listed, state.matters)):
        if not np.all([x[:, each.column] == each.value for each in states], axis=0).any():
            wanted.append(reduce(lambda u, each: in_state(space, each, u), states, centre[None]))
            x = np.vstack([x, space.to_physical(wanted[-1])])
    return np.concatenate([state.nothing, *wanted])


UNTRIED = Probe(
    "untried values",
    _untried_values,
    lambda state: 3 * len(_to_try(_listed(state.surrogate))) + 3,
    explores=False,
)
