"""When `auto` has learnt enough, or all that it can."""

from dataclasses import replace

import numpy as np

from distrel.methods.auto.budget import NEGLIGIBLE, ErrorBudget
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.probes.base import RoundState
from distrel.methods.auto.probes.trouble import MOST_TWINS, TWINS

_LEAST_DOUBT = 0.25
"""A surrogate's error is never put below this share of the tolerance: nothing has tested that."""
_STEADY_ROUNDS = 2
"""The tolerance must hold this many rounds running, since one narrow interval may be luck."""
_TESTING_BATCH = 4
"""A batch of this size tests the surrogate as well as those rounds would."""
_STRETCH = 0.15
"""The latest share of the calls, over which an error hardly falls but by luck."""
_JUST_UNDER = 0.99
_MODEL_SHARE = 0.94
"""Of the tolerance. The rest is for the sampling error."""
_HOPELESS = 0.6
"""Once noise and crashes take this share of the tolerance, it will not be met."""
_ROUGHEST_GOAL = 0.3
_VOUCHED_REACH = 3.0
"""A search for other failure modes also serves a Pf that is so many times smaller."""
_VOUCHED_GAP = 0.4
"""Of its radius: how near a design point a reused one must lie."""
_VOUCHED_SHARE = 0.98
"""In place of `_MODEL_SHARE`, lest sampling noise alone reopen a settled question."""

_LEAP = 2.5
"""Standard errors, by which sampling alone may move each round's Pf."""
_PATIENCE = (240, 5)
"""No campaign has stalled before so many calls, and so many more for each input."""
_LEAST_GAIN = 0.8
"""Twice the calls should shrink the error to this share. Even averaging noise gives 0.71."""


def goal(budget: ErrorBudget, memory: Memory, tolerance: float) -> float:
    """The relative error that the surrogate itself must reach."""
    used = budget.relative(*np.add(budget.noise, budget.crashes))
    left = tolerance - used if used < _HOPELESS * tolerance else tolerance
    if memory.spent.get(TWINS.name) == MOST_TWINS:
        # The noise is proven, and there is no use in being far surer than it allows.
        left = max(left, min(budget.relative(*budget.noise), _ROUGHEST_GOAL))
    return _MODEL_SHARE * left


def fruitless(budget: ErrorBudget, calls: int, inputs: int) -> bool:
    """Nothing fails, and either nothing could or the search has gone on for long enough."""
    return budget.pf < NEGLIGIBLE and (budget.model[1] < NEGLIGIBLE or calls >= 60 + 10 * inputs)


def unsettled(budget: ErrorBudget, calls: int, memory: Memory) -> ErrorBudget:
    """Where Pf has left the last round's interval, the error is as large as that leap.

    A model that has just been refitted to a surprise tends to fit it too well.
    """
    last, pf = memory.last, budget.pf
    if last and last[0] == calls:  # The round is done again.
        return budget
    reach = _LEAP * budget.error
    memory.last = calls, pf - budget.model[0] - reach, pf + budget.model[1] + reach
    leap = max(last[1] - pf, pf - last[2]) - reach if last and pf >= NEGLIGIBLE else 0.0
    return replace(budget, model=(max(budget.model[0], min(leap, pf)), max(budget.model[1], leap)))


def stalled(memory: Memory, inputs: int, goal: float) -> bool:
    """The last doubling of the calls has gained little, and the goal is still far."""
    calls, widths = np.transpose(memory.widths)
    now, then = (widths[(calls > 0.7 * end) & (calls <= end)] for end in calls[-1] / np.r_[1, 2])
    if calls[-1] < _PATIENCE[0] + _PATIENCE[1] * inputs or not len(then):
        return False
    return bool(now.min() > 2 * goal and np.median(now) > _LEAST_GAIN * np.median(then))


def steadied(
    budget: ErrorBudget, calls: int, memory: Memory, tolerance: float
) -> tuple[ErrorBudget, bool]:
    """The budget to report, and whether enough rounds have tested it. Notes it in `memory`.

    Stopping at the first narrow interval favours lucky ones, so an interval within the tolerance
    is widened to the widest of the last rounds. Those of a longer stretch count too, but only
    up to the goal, so that they cost no call.
    """
    width = budget.relative(*budget.model)
    earlier = [entry for entry in memory.widths if entry[0] < calls]
    memory.widths = [*earlier, (calls, round(width, 6))]
    entries = memory.widths[-_STEADY_ROUNDS:]
    steady = len(entries) == _STEADY_ROUNDS or entries[0][0] <= calls - _TESTING_BATCH
    if width > tolerance or budget.pf < NEGLIGIBLE:
        return budget, steady
    recent = [entry[1] for entry in entries if entry[0] > calls - _TESTING_BATCH]
    stretch = max(entry[1] for entry in memory.widths if entry[0] >= (1 - _STRETCH) * calls)
    widest = max(*recent, min(stretch, _JUST_UNDER * goal(budget, memory, tolerance)))
    more = budget.pf * (min(widest, 1.0) - entries[-1][1])
    below, above = (max(e + more, _LEAST_DOUBT * tolerance * budget.pf) for e in budget.model)
    return replace(budget, model=(below, above)), steady


def is_vouched_for(state: RoundState, memory: Memory) -> bool:
    """Reused points answer at first look, and the question has not moved away from them.

    Their own campaign has then paid for the steady rounds and the probes.
    """
    if not memory.vouched or state.budget.pf < memory.vouched / _VOUCHED_REACH:
        return False
    squares = np.sum(state.anchors**2, axis=1)
    leading = state.anchors[squares < squares.min(initial=np.inf) - 2 * np.log(state.tolerance)]
    radius = np.linalg.norm(state.seen.part(leading), axis=1)
    covered = (state.gaps(leading) < _VOUCHED_GAP * np.maximum(radius, 2.0)).all()
    return bool(covered) and state.error * _MODEL_SHARE <= _VOUCHED_SHARE * goal(
        state.budget, memory, state.tolerance
    )
