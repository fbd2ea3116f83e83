"""The stopping criteria of `auto`: when it has learnt enough, or all that it can."""

from dataclasses import replace

import numpy as np

from distrel.methods.auto.budget import ErrorBudget
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.probes.base import RoundState
from distrel.methods.auto.probes.trouble import MOST_TWINS, TWINS
from distrel.methods.auto.tuning import NEGLIGIBLE, TUNING

_STEADY_ROUNDS = 2
"""Derived: the least that tests a narrow interval, which may be luck."""
_USUAL_POWER = 0.75
"""Tuned. Of the calls, by which an error is taken to fall until a doubling has shown it."""
_JUST_UNDER = 0.99
_VOUCHED_SHARE = 0.98
"""Derived. In place of `model_share`, lest sampling noise alone reopen a settled question."""


def goal(budget: ErrorBudget, memory: Memory, tolerance: float) -> float:
    """The relative error that the surrogate itself must reach."""
    used = budget.relative(*np.add(budget.noise, budget.crashes))
    left = tolerance - used if used < TUNING.hopeless * tolerance else tolerance
    if memory.spent.get(TWINS.name) == MOST_TWINS:
        # The noise is proven, and there is no use in being far surer than it allows.
        left = max(left, min(budget.relative(*budget.noise), TUNING.roughest_goal))
    return TUNING.model_share * left


def fruitless(budget: ErrorBudget, calls: int, inputs: int) -> bool:
    """Nothing fails, and either nothing could or the search has gone on for long enough."""
    return budget.pf < NEGLIGIBLE and (budget.model[1] < NEGLIGIBLE or calls >= 60 + 10 * inputs)


def widened_by_leap(budget: ErrorBudget, calls: int, memory: Memory) -> ErrorBudget:
    """Where Pf has left the last round's interval, the error is as large as that leap.

    A model that has just been refitted to a surprise tends to fit it too well.
    """
    last, pf = memory.last, budget.pf
    if last and last[0] == calls:  # The round is done again.
        return budget
    reach = TUNING.leap * budget.error
    memory.last = calls, pf - budget.model[0] - reach, pf + budget.model[1] + reach
    leap = max(last[1] - pf, pf - last[2]) - reach if last and pf >= NEGLIGIBLE else 0.0
    return replace(budget, model=(max(budget.model[0], min(leap, pf)), max(budget.model[1], leap)))


def recent_error(errors: list[tuple[int, float]], share: float = 1.0) -> float:
    """The median of the `errors`, by calls, shortly before this `share` of the calls; or NaN."""
    end = share * errors[-1][0]
    recent = [error for calls, error in errors if 0.7 * end < calls <= end]
    return float(np.median(recent)) if recent else np.nan


def stalled(errors: list[tuple[int, float]], inputs: int, tolerance: float) -> bool:
    """The last doubling of the calls has gained little, and the tolerance is still far."""
    far = all(error > 2 * tolerance for calls, error in errors if calls > 0.7 * errors[-1][0])
    late = errors[-1][0] >= TUNING.patience + 5 * inputs
    return late and far and recent_error(errors) > TUNING.least_gain * recent_error(errors, 0.5)


def calls_needed(errors: list[tuple[int, float]], tolerance: float, fastest: float = 4.0) -> int:
    """If the error goes on falling as a power of the calls, as over their last doubling.

    The power lies between that of sampling and the `fastest`.
    """
    now, then = recent_error(errors), recent_error(errors, 0.5)
    power = np.clip(np.log2(then / now) if now > 0 and then > 0 else _USUAL_POWER, 0.5, fastest)
    return int(errors[-1][0] * max(0.85 * (now / tolerance) ** (1 / power), 1.0))


def widened_by_recent(
    budget: ErrorBudget, calls: int, memory: Memory, tolerance: float
) -> tuple[ErrorBudget, bool]:
    """The budget to report, and whether enough rounds have tested it. Notes it in `memory`.

    Stopping at the first narrow interval favours lucky ones, so an interval within the tolerance
    is widened to the widest of the last rounds. Those of a longer stretch count too, but only
    up to the goal, so that they cost no call.
    """
    width = budget.model_error
    earlier = [entry for entry in memory.widths if entry[0] < calls]
    memory.widths = [*earlier, (calls, round(width, 6))]
    entries = memory.widths[-_STEADY_ROUNDS:]
    steady = len(entries) == _STEADY_ROUNDS or entries[0][0] <= calls - TUNING.testing_batch
    if width > tolerance or budget.pf < NEGLIGIBLE:
        return budget, steady
    recent = [entry[1] for entry in entries if entry[0] > calls - TUNING.testing_batch]
    stretch = max(entry[1] for entry in memory.widths if entry[0] >= (1 - TUNING.stretch) * calls)
    widest = max(*recent, min(stretch, _JUST_UNDER * goal(budget, memory, tolerance)))
    more = budget.pf * (min(widest, 1.0) - entries[-1][1])
    below, above = (max(e + more, TUNING.least_error * tolerance * budget.pf) for e in budget.model)
    return replace(budget, model=(below, above)), steady


def is_vouched_for(state: RoundState, memory: Memory) -> bool:
    """Reused points answer at first look, and the question has not moved away from them.

    Their own campaign has then paid for the steady rounds and the probes.
    """
    if not memory.vouched or state.budget.pf < memory.vouched / TUNING.vouched_reach:
        return False
    squares = np.sum(state.anchors**2, axis=1)
    leading = state.anchors[squares < squares.min(initial=np.inf) - 2 * np.log(state.tolerance)]
    radius = np.linalg.norm(state.inputs.part(leading), axis=1)
    covered = (state.gaps(leading) < TUNING.vouched_gap * np.maximum(radius, 2.0)).all()
    return bool(covered) and state.error * TUNING.model_share <= _VOUCHED_SHARE * goal(
        state.budget, memory, state.tolerance
    )
