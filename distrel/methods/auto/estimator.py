"""The estimator: one Pf on one surrogate, with its interval and the points that would narrow it.

A round samples where the surrogate might fail, draws up the error budget, and chooses probes and
then the points of highest acquisition. When it wants no more, it scores a large population, and has
subset simulation on the same surrogate confirm the estimate.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from distrel.arrays import Floats, Interval, Rng
from distrel.methods.active import described
from distrel.methods.auto import density as densities
from distrel.methods.auto import stopping
from distrel.methods.auto.acquisition import best_batch
from distrel.methods.auto.budget import assess
from distrel.methods.auto.confirmation import Confirmation, confirm
from distrel.methods.auto.findings import Findings
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.posterior import PfPosterior
from distrel.methods.auto.probes import probe
from distrel.methods.auto.probes.base import RoundState
from distrel.methods.auto.probes.modes import HIDDEN_MODES, extrapolated
from distrel.methods.auto.probes.untried import Untried
from distrel.methods.auto.sporadic import SporadicFailures
from distrel.methods.auto.tuning import NEGLIGIBLE, TUNING
from distrel.methods.base import Request, Study, Verdict
from distrel.sampling import intervals
from distrel.sampling.densities import unseen_probability
from distrel.sampling.estimate import Estimate
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs
from distrel.surrogate.predictive import predictive

_CONFIRMATIONS = 3
_COARSEST = 0.5
_BRIEF_SAMPLING_SHARE = 1 / 8
"""Derived. Of the tolerance: the most that `model_share` leaves room for, with a margin."""


def first_design_size(inputs: ModelInputs) -> int:
    """Enough for a plane, and one more to show how well it fits."""
    return inputs.dimension + 2


@dataclass(eq=False)
class Estimator:
    study: Study
    surrogate: Surrogate
    memory: Memory
    """It is updated."""
    alone: bool = True
    """Every round is its own, so that they can be compared."""
    brief: bool = False
    """Its answer is sampled just finely enough, and has no regions or sensitivities."""
    findings: Findings = field(init=False)

    def __post_init__(self) -> None:
        self._inputs = ModelInputs.of(self.study.space, self.study.model_inputs)
        self.verdict: Verdict | None = None

    def propose(self, request: Request, exploring: bool = True) -> Floats:
        """One round. It gives no points when more simulations are not needed or would not help.

        Only when `exploring` does it probe for surprises.
        """
        state, posterior, goal = self._assess(request)
        memory, count, under_way = self.memory, request.count, len(request.pending)
        if stopping.is_vouched_for(state, memory) and not self.findings.untried:
            self.findings = replace(self.findings, explored=True)
            return state.nothing
        memory.vouched = None
        state = self._probed(state, count, exploring)
        points, met = state.pending[under_way:], state.met
        # Beside a last probe, more points would cost a batch no time, but delay a running stream.
        if len(points) >= count or (met and (under_way or not len(points))):
            return points
        if len(state.pending):
            informed = self.surrogate.conditioned(state.pending)
            sample = densities.predicted(informed, state.sample)
            posterior = PfPosterior(informed, sample, self._landmarks, count, state.rng)
        more = best_batch(posterior, count - len(points), self._inputs, state.rng)
        if not len(more) and not len(state.pending) and state.budget.model_error > goal:
            return state.rng.standard_normal((1, points.shape[1]))  # all the error is out of reach
        return np.concatenate([points, more])

    def settle(self, request: Request, exploring: bool = True) -> Floats:
        """Like `propose`, but if it wants no points it confirms its Pf and reaches a `verdict`."""
        for _ in range(_CONFIRMATIONS):
            points = self.propose(request, exploring)
            if len(points) or len(request.pending):
                return points
            if self.findings.budget.pf < NEGLIGIBLE:
                break
            final = self._confirm(request.rng)
            self.findings = replace(self.findings, confirmation=final)
            if final.agreed or not len(final.neglected):
                break
            self.memory.hints += final.neglected.tolist()
        fatal = self.surrogate.target.crash_is_failure
        obstacle = self.findings.shortfall(self.study.tolerance, fatal)
        self.findings = replace(self.findings, obstacle=obstacle)
        self.verdict = Verdict(obstacle is None, obstacle or "tolerance")
        return points

    def running(self) -> Estimate:
        """The provisional estimate of the last round."""
        budget = self.findings.budget
        if budget.pf < NEGLIGIBLE:
            return self._upper_bound(tested=False)
        sampling = intervals.weighted(budget.pf, budget.error, TUNING.samples)
        interval = self._provisional(budget.pf, budget.interval(budget.pf, sampling))
        interval, cov = self.findings.untried.widened(interval), budget.error / budget.pf
        return Estimate(budget.pf, interval, cov, surrogate=self.surrogate.describe())

    def glance(self) -> Estimate:
        """The estimate of the last round taken as final, where a rough figure will do."""
        budget = self.findings.budget
        if budget.pf < NEGLIGIBLE:
            return self._upper_bound(tested=True)
        reach = intervals.Z95 * budget.error
        interval = budget.interval(budget.pf, (budget.pf - reach, budget.pf + reach))
        return Estimate(budget.pf, self.findings.untried.widened(interval))

    def answer(self, rng: Rng) -> Estimate:
        """The final estimate, straight after `propose` or `settle`."""
        findings, surrogate, budget = self.findings, self.surrogate, self.findings.budget
        warnings = findings.advice(surrogate, self.memory.in_doubt, self.study.limit_states)
        if budget.pf < NEGLIGIBLE:
            flat = np.ptp(surrogate.level(surrogate.u)) < 1e-9
            warnings += ("The output was the same at every point. Check the model.",) * bool(flat)
            estimate = self._upper_bound(tested=bool(findings.obstacle) and not flat)
            region = budget.crash_core + float(budget.crash_edge.sum()) / 2
            pf, (lower, upper) = 0.0, estimate.interval or (0.0, 1.0)
        else:
            final = findings.confirmation or self._confirm(rng)
            estimate = Estimate(cov=final.found.cov)
            if not self.brief:
                estimate = replace(estimate, surrogate=surrogate.describe())
                estimate = described(estimate, surrogate, final.population, final.found, rng)
            pf, (lower, upper) = budget.refined(final.found)
            region = final.found.crash_probability
            if findings.confirmation is None:
                lower, upper = self._provisional(pf, (lower, upper))
            if not final.agreed:
                lower, upper = min(lower, final.second), max(upper, final.second)
        failed_runs, said = findings.failed_runs(surrogate, (pf, (lower, upper)), region)
        pf, interval = findings.figures((pf, (lower, upper)), surrogate.target.crash_is_failure)
        warnings += estimate.warnings + said
        if not self.brief:
            estimate = replace(estimate, predictive=predictive(surrogate))
        return replace(
            estimate, pf=pf, interval=interval, warnings=warnings, failed_runs=failed_runs
        )

    def _assess(self, request: Request) -> tuple[RoundState, PfPosterior, float]:
        """Sample, and set the `findings`. Last comes the error that the surrogate must reach."""
        surrogate, memory, rng = self.surrogate, self.memory, request.rng
        calls, inputs, tolerance = len(surrogate.u), self._inputs.dimension, self.study.tolerance
        anchors = densities.design_points(surrogate, self._points(memory.anchors), rng)
        density, hints = densities.adapt(surrogate, anchors, self._points(memory.hints), rng)
        memory.anchors, memory.hints = anchors.tolist(), hints.tolist()
        sample = densities.draw(surrogate, density, TUNING.samples, rng)
        posterior = PfPosterior(surrogate, sample, self._landmarks, request.count, rng)
        memory.in_doubt = [surrogate.plan.quantities[k].name for k in posterior.emulators]

        budget = assess(surrogate, sample, inputs, tolerance, posterior, rng)
        if self.alone:
            budget = stopping.widened_by_leap(budget, calls, memory)
        budget, steady = stopping.widened_by_recent(budget, calls, memory, tolerance)
        goal = stopping.goal(budget, memory, tolerance)
        fruitless = stopping.fruitless(budget, calls, inputs)
        narrow = budget.model_error <= goal and (steady or not posterior.emulators)
        sporadic = SporadicFailures.of(surrogate, density, rng) if surrogate.gaps.any() else None
        untried = Untried.of(surrogate, tolerance * budget.pf)
        self.findings = Findings(budget, density, sporadic, untried, explored=False)
        state = RoundState(
            surrogate=surrogate,
            inputs=self._inputs,
            budget=budget,
            error=0.0 if fruitless else budget.model_error,
            tolerance=tolerance,
            met=fruitless or narrow,
            doubted=posterior.emulators,
            anchors=anchors,
            density=density,
            sample=sample,
            pending=request.pending,
            spent=memory.spent,
            rng=rng,
            sporadic=sporadic,
        )
        return state, posterior, goal

    def _probed(self, state: RoundState, count: int, exploring: bool) -> RoundState:
        """The state with this round's probes pending."""
        share, under_way = math.ceil(TUNING.probing_share * count), len(state.pending)
        state = probe(state, count if state.met else share, exploring)
        sought, before = (s.get(HIDDEN_MODES.name, 0) for s in (state.spent, self.memory.spent))
        over = not exploring or (sought == before and (sought > 0 or state.met))
        self.findings = replace(self.findings, explored=state.roughly_known and over)
        if count >= TUNING.roomy_batch and (len(state.pending) > under_way or not state.met):
            room = under_way + share - len(state.pending)
            state = probe(replace(state, ahead=True), room, exploring)
        self.memory.spent = dict(state.spent)
        return state

    def _confirm(self, rng: Rng) -> Confirmation:
        study, error = self.study, self.findings.budget.model_error
        # When the budget has run out, fine sampling of a coarse surrogate would be time lost.
        cov = TUNING.sampling_share * max(study.tolerance, min(error, _COARSEST))
        if self.brief and error <= study.tolerance:
            cov = _BRIEF_SAMPLING_SHARE * study.tolerance
        density = self.findings.density
        return confirm(study.scorer, self.surrogate, density, cov, study.population, rng)

    def _upper_bound(self, tested: bool) -> Estimate:
        """For no failure. Until `tested`, the surrogate says nothing beyond the points tried."""
        budget = self.findings.budget
        upper = max(budget.interval(budget.pf, (0.0, 0.0))[1], NEGLIGIBLE)
        if not tested:
            known = self._inputs.part(self.surrogate.u)
            upper = max(upper, unseen_probability(known, np.random.default_rng(0)))
        return Estimate(0.0, (0.0, upper), surrogate=self.surrogate.describe())

    def _provisional(self, pf: float, interval: Interval) -> Interval:
        """Widened while few forecasts have been tested: a first design often fits too well.

        Until other failure modes have been sought, there is room for as much again. Both are tuned.
        """
        known = self._inputs.part(self.surrogate.u)
        factor = 1 + 6 / (1 + max(len(known) - first_design_size(self._inputs), 0) / 2) ** 2
        upper = max(interval[1] * (1.0 if self.findings.explored else 2.0), pf * factor)
        least, most = extrapolated(pf, self._inputs.part(self._points(self.memory.anchors)), known)
        return min(interval[0], pf / factor, least), min(max(upper, most), 1.0)

    @property
    def _landmarks(self) -> Floats:
        return self._points(self.memory.anchors + self.memory.hints)

    def _points(self, stored: list[list[float]]) -> Floats:
        return np.reshape(stored, (-1, self.surrogate.space.dimension))
