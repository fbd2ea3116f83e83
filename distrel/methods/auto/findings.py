"""What the last round of `auto` found, and what the user is told of it."""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Interval, Json
from distrel.methods.auto.budget import ErrorBudget
from distrel.methods.auto.confirmation import Confirmation
from distrel.methods.auto.probes.untried import Untried
from distrel.methods.auto.sporadic import SporadicFailures
from distrel.problem.formulas.arithmetic import Call
from distrel.problem.limit_states import LimitStates
from distrel.sampling import intervals
from distrel.sampling.densities import Mixture
from distrel.surrogate.margins import Surrogate

ADVICE = {
    "no_failure_found": "No failure was found, so only the interval's upper end has a meaning.",
    "noise": "The model's output is noisy, and the noise alone moves Pf by more than the "
    "tolerance. Tighten the solver's accuracy, or accept a wider tolerance.",
    "failed_simulations": "The runs that give no result leave Pf more open than the tolerance "
    "allows. Mend the model, and start a new campaign with method.reuse and --accept-changes.",
    "estimators_disagree": "Subset simulation on the surrogate does not confirm the estimate, so "
    "a failure region may be miscounted. The interval holds both values.",
    "untried_values": "Some values of the inputs could not be simulated, and could matter to Pf.",
    "sampling_error": "The sampling error is too large for the tolerance. Raise the population.",
    "stalled": "Doubling the simulations has hardly narrowed the interval. Widen the tolerance.",
}
_ROUGH_CALLS = 100
"""Tuned. A smooth output seldom leaves Pf in doubt for longer."""


@dataclass(frozen=True)
class Findings:
    """The answer is made from these. No later round reads them."""

    budget: ErrorBudget
    density: Mixture
    sporadic: SporadicFailures | None
    untried: Untried
    explored: bool
    """Whether the search for other failure modes is over."""
    confirmation: Confirmation | None = None
    obstacle: str | None = None

    def figures(self, filled: tuple[float, Interval], fatal: bool) -> tuple[float, Interval]:
        """Pf and its interval, from those with the gaps `filled`."""
        pf, interval = self.sporadic.counted(*filled, fatal) if self.sporadic else filled
        return pf, self.untried.widened(interval)

    def shortfall(self, tolerance: float, fatal: bool) -> str | None:
        """Why the answer falls short, now that more simulations will not help."""
        budget, final = self.budget, self.confirmation
        if self.untried:
            return "untried_values"
        if final is None or final.found.pf <= 0:
            return "no_failure_found"
        if not final.agreed:
            return "estimators_disagree"
        filled = budget.refined(final.found)
        pf, interval = self.figures(filled, fatal)
        if intervals.half_width(pf, interval) <= tolerance:
            return None
        causes = {
            "noise": sum(budget.noise),
            "failed_simulations": sum(budget.crashes) + interval[1] - filled[1][1],
            "sampling_error": intervals.Z95 * final.found.error,
        }
        return max(causes, key=lambda cause: causes[cause])

    def advice(
        self, surrogate: Surrogate, doubted: list[str], states: LimitStates | None
    ) -> tuple[str, ...]:
        """`doubted` names the quantities whose errors could change Pf."""
        said = [ADVICE[self.obstacle]] if self.obstacle else []
        if self.obstacle == "failed_simulations" and not surrogate.target.crash_is_failure:
            said[0] += ' If such a run means that the design fails, set on_error = "failure".'
        if self.confirmation is None:
            said += _on_parts(surrogate, doubted, states)
        return (*said, *self.untried.warnings(surrogate))

    def failed_runs(
        self, surrogate: Surrogate, filled: tuple[float, Interval], region: float
    ) -> tuple[Json | None, tuple[str, ...]]:
        """As in the result, and in words. `region` is the probability of the crash region."""
        if not surrogate.crashed.any():
            return None, ()
        sporadic, (pf, interval) = self.sporadic, filled
        entry: Json = {
            "in_region": int(surrogate.in_region.sum()),
            "region_probability": region,
            "scattered": int(surrogate.gaps.sum()),
            "pattern": "region" if not sporadic else "trend" if sporadic.trend else "gaps",
            "worst_case": sporadic.worst(interval[1]) if sporadic else interval[1],
        }
        if not sporadic:
            return entry, ()
        entry |= {
            "chance_of_trend": sporadic.chance_of_trend,
            "rate": sporadic.rate[1],
            "rate_interval": [sporadic.rate[0], sporadic.rate[2]],
            "filled": {"pf": pf, "interval": list(interval)},
        }
        words = (
            f"{sporadic.gaps} of {len(surrogate.u)} runs gave no result although a run close "
            "beside each did, so they lie scattered. "
        )
        if sporadic.trend:
            words += (
                f"They grow more frequent towards failure ({sporadic.chance_of_trend:.0%} sure), "
                f"to {sporadic.rate[1]:.0%} at its boundary, so they may hide failures. "
            )
        else:
            words += (
                f"Their rate, {sporadic.rate[0]:.1%} to {sporadic.rate[2]:.1%}, shows no rise "
                f"towards failure ({1 - sporadic.chance_of_trend:.0%} sure). "
            )
        if sporadic.trend or surrogate.target.crash_is_failure:
            words += (
                "They count as failure, "
                if surrogate.target.crash_is_failure
                else "The interval allows for that, "
            )
            words += f"and apart from them Pf is {pf:.3g} ({interval[0]:.3g} to {interval[1]:.3g})."
        else:
            words += (
                "They are gaps, filled from their neighbours. If every such run meant failure, Pf "
                f"could be {entry['worst_case']:.2g}."
            )
        return entry, (words,)


def _on_parts(surrogate: Surrogate, doubted: list[str], states: LimitStates | None) -> list[str]:
    """Advice on a rough output, unless it is part of an array already."""
    fix = (
        "return those as an array, and take max or min of it in the limit state. Each part is then "
        "learnt from every simulation, which takes far fewer of them."
    )
    for quantity, emulator in zip(surrogate.plan.quantities, surrogate.emulators, strict=True):
        if doubted and quantity.name not in doubted:
            continue
        source = quantity.source
        name = source if not isinstance(source, int) else surrogate.system.names[source]
        written = states.expressions.get(name) if states and isinstance(name, str) else None
        steps = source if not isinstance(source, int) else written.steps if written else ()
        if any(isinstance(step, Call) and (step.reduces or step.index_or_slice) for step in steps):
            continue
        what = f"The output behind {name}" if quantity.is_margin else quantity.name
        if count := emulator.pieces:
            return [f"{what} looks like the worst of {count} or more smooth parts. If so, {fix}"]
        if np.sum(~surrogate.crashed) > _ROUGH_CALLS and not (emulator.has_step or emulator.noise):
            return [f"{what} is hard to learn. If it is the worst of several quantities, {fix}"]
    return []
