"""The default method: importance sampling on a surrogate that learns until Pf is known well enough.

Each round samples where the surrogate might fail, and simulates where that narrows the interval
most. Before it stops, it probes for failure modes that it has not met, scores a large population,
and has subset simulation on the same surrogate confirm the estimate.
"""

import math
from dataclasses import replace

import numpy as np

from distrel.arrays import Floats
from distrel.emulators.transforms import ModelInputs, Points
from distrel.methods.active import ActiveMethod
from distrel.methods.auto import density as densities
from distrel.methods.auto import stopping
from distrel.methods.auto.budget import NEGLIGIBLE, assess
from distrel.methods.auto.confirmation import Confirmation, confirm
from distrel.methods.auto.findings import Findings
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.posterior import PfPosterior
from distrel.methods.auto.probes import probe
from distrel.methods.auto.probes.base import RoundState
from distrel.methods.auto.probes.modes import HIDDEN_MODES, extrapolated, unseen_probability
from distrel.methods.auto.sporadic.rate import SporadicFailures
from distrel.methods.auto.sporadic.retries import BESIDE, FailedRuns, step_aside
from distrel.methods.base import Proposal, Request, Study, Verdict
from distrel.sampling import intervals
from distrel.sampling.designs import star
from distrel.sampling.estimate import Estimate
from distrel.surrogate.learning import Observations, plan_for, train_members
from distrel.surrogate.margins import Surrogate

_SAMPLES = 6000
_SAMPLING_SHARE = 1 / 12
"""The final population's coefficient of variation, as a share of the tolerance."""
_COARSEST = 0.5
_PROBING_SHARE = 0.75
"""Of a batch, while the tolerance is not met."""
_ROOMY = 24
"""A batch of this size has places to spare for probing ahead."""
_CONFIRMATIONS = 3


class Auto(ActiveMethod):
    learns_outputs = True
    one_question = True
    """Whether every round estimates the same Pf, so that rounds can be compared."""
    _findings: Findings

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.seen = ModelInputs.of(study.space, study.model_inputs)
        self.continuous = ~np.isin(study.space.names, study.space.discrete)
        """The variables in which any step is another simulation."""

    def design_size(self) -> int:
        return self.seen.dimension + 2

    def design(self, count: int, rng: np.random.Generator) -> Floats:
        # A design that tops up earlier points must not repeat the median.
        parts = star(count + bool(self._told), self.seen.dimension, rng)[-count:]
        return parts @ self.seen.basis.T

    def ask(self, request: Request) -> Proposal | Verdict:
        again = self._tried_again(request.pending)[: request.count]
        pending = np.concatenate([request.pending, again])
        answer = super().ask(
            replace(request, count=max(request.count - len(again), 1), pending=pending)
        )
        if not len(again):
            return answer
        if isinstance(answer, Verdict):
            return Proposal(again, Estimate())
        return replace(answer, points=np.concatenate([again, answer.points]))

    def train(self, rng: np.random.Generator) -> Surrogate:
        told, study, memory = self.evaluations, self.study, Memory.recall(self.memory)
        sound = ~told.crashed
        outputs = {name: v if sound.all() else v[sound] for name, v in told.outputs.items()}
        lessons = Observations(Points(study.space, told.u[sound]), told.g[sound], outputs)
        landmarks = self._points(memory.hints or memory.anchors)
        plan = plan_for(
            lessons, study.limit_states, study.model_inputs, landmarks, memory.trainings
        )
        members, memory.trainings = train_members(
            lessons, plan, memory.trainings, memory.in_doubt, rng
        )
        self.memory = memory.model_dump(mode="json")
        fatal = study.on_error == "failure"
        gaps = np.flatnonzero(FailedRuns.sort(self.seen.part(told.u), told.crashed).gaps).tolist()
        return Surrogate(study.space, told.system, members, told.u, ~sound, fatal, plan, gaps)

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        memory = Memory.recall(self.memory)
        for _ in range(_CONFIRMATIONS):
            points, self._findings = self._round(surrogate, memory, request)
            self.memory = memory.model_dump(mode="json")
            if len(points) or len(request.pending):
                return Proposal(points, self._running_estimate(surrogate))
            if self._findings.budget.pf < NEGLIGIBLE:
                break
            final = self._confirm(surrogate, request.rng)
            self._findings = replace(self._findings, confirmation=final)
            if final.agreed or not len(final.neglected):
                break
            memory.hints += final.neglected.tolist()
        obstacle = self._findings.shortfall(self.study.tolerance, surrogate.crash_is_failure)
        self._findings = replace(self._findings, obstacle=obstacle)
        return Verdict(obstacle is None, obstacle or "tolerance")

    def finish(self, surrogate: Surrogate, rng: np.random.Generator) -> Estimate:
        findings = self._findings
        warnings = findings.advice(surrogate, Memory.recall(self.memory).in_doubt)
        if findings.budget.pf < NEGLIGIBLE:
            flat = np.ptp(surrogate.system.combine(surrogate.mean(surrogate.u))) < 1e-9
            warnings += ("The output was the same at every point. Check the model.",) * bool(flat)
            estimate = self._bound(surrogate, bool(findings.obstacle) and not flat)
            region = findings.budget.crash_core + float(findings.budget.crash_edge.sum()) / 2
            pf, (lower, upper) = 0.0, estimate.interval or (0.0, 1.0)
        else:
            final = findings.confirmation or self._confirm(surrogate, rng)
            estimate = self.describe(surrogate, final.population, final.found, rng)
            pf, (lower, upper) = findings.budget.refined(final.found)
            region = final.found.crash_probability
            if findings.confirmation is None:
                lower, upper = self._provisional(pf, (lower, upper))
            if not final.agreed:
                lower, upper = min(lower, final.second.pf), max(upper, final.second.pf)
        failed_runs, said = findings.failed_runs(surrogate, (pf, (lower, upper)), region)
        pf, interval = findings.figures((pf, (lower, upper)), surrogate.crash_is_failure)
        warnings += estimate.warnings + said
        return replace(
            estimate, pf=pf, interval=interval, warnings=warnings, failed_runs=failed_runs
        )

    def _round(
        self, surrogate: Surrogate, memory: Memory, request: Request
    ) -> tuple[Floats, Findings]:
        """No points at all when more simulations are not needed or would not help."""
        rng, count, seen, tolerance = request.rng, request.count, self.seen, self.study.tolerance
        anchors = densities.design_points(surrogate, self._points(memory.anchors), rng)
        density, hints = densities.adapt(surrogate, anchors, self._points(memory.hints), rng)
        memory.anchors, memory.hints = anchors.tolist(), hints.tolist()
        sample = densities.draw(surrogate, density, _SAMPLES, rng)
        landmarks = np.concatenate([anchors, hints])
        doubt = PfPosterior(surrogate, sample, landmarks, count, rng)
        memory.in_doubt = [surrogate.plan.quantities[k].name for k in doubt.members]

        budget = assess(surrogate, sample, _SAMPLES, seen.dimension, tolerance, doubt, rng)
        if self.one_question:
            budget = stopping.unsettled(budget, len(surrogate.u), memory)
        budget, steady = stopping.steadied(budget, len(surrogate.u), memory, tolerance)
        error, goal = budget.relative(*budget.model), stopping.goal(budget, memory, tolerance)
        fruitless = stopping.fruitless(budget, len(surrogate.u), seen.dimension)
        stalled = self.one_question and stopping.stalled(memory, seen.dimension, goal)
        met = fruitless or stalled or (error <= goal and (steady or not doubt.members))
        scatter = SporadicFailures.of(surrogate, density, rng) if surrogate.gaps.any() else None

        state = RoundState(
            surrogate=surrogate,
            seen=seen,
            budget=budget,
            error=0.0 if fruitless else error,
            tolerance=tolerance,
            met=met,
            doubted=doubt.members,
            anchors=anchors,
            density=density,
            sample=sample,
            pending=request.pending,
            spent=memory.spent,
            rng=rng,
            scatter=scatter,
        )
        if stopping.is_vouched_for(state, memory):
            return state.nothing, Findings(budget, density, scatter, explored=True)
        memory.vouched = None
        state = probe(state, count if met else math.ceil(_PROBING_SHARE * count))
        sought, before = (s.get(HIDDEN_MODES.name, 0) for s in (state.spent, memory.spent))
        explored = state.roughly_known and sought == before and (sought > 0 or met)
        if count >= _ROOMY and (len(state.pending) > len(request.pending) or not met):
            room = len(request.pending) + math.ceil(_PROBING_SHARE * count) - len(state.pending)
            state = probe(replace(state, ahead=True), room)
        memory.spent, points = dict(state.spent), state.pending[len(request.pending) :]
        # Beside a last probe, more points would cost a batch no time, but delay a running stream.
        if len(points) < count and not (met and (not len(points) or len(request.pending))):
            if len(state.pending):
                informed = surrogate.conditioned(state.pending)
                doubt = PfPosterior(
                    informed, densities.predicted(informed, sample), landmarks, count, rng
                )
            points = np.concatenate([points, doubt.best_points(count - len(points), seen, rng)])
            if not len(points) and not len(request.pending) and error > goal:
                points = rng.standard_normal((1, self.dimension))  # all the doubt is out of reach
        return points, Findings(budget, density, scatter, explored, stalled)

    def _tried_again(self, pending: Floats) -> Floats:
        """Points beside failed runs, to see whether those are gaps."""
        free = (self.seen.basis.T * self.continuous) @ self.seen.basis
        if not self._told or len(self.evaluations.u) < self.design_size() or not free.any():
            return pending[:0]
        told = self.evaluations
        w, under_way = self.seen.part(told.u), self.seen.part(pending)
        again = [
            told.u[row] + self.seen.basis @ step_aside(w, told.crashed, row, free)
            for row in FailedRuns.sort(w, told.crashed).untried
            if not np.any(np.linalg.norm(under_way - w[row], axis=1) < BESIDE)
        ]
        return np.reshape(again, (-1, self.dimension))

    def _confirm(self, surrogate: Surrogate, rng: np.random.Generator) -> Confirmation:
        # When the budget has run out, fine sampling of a coarse surrogate would be time lost.
        study, budget = self.study, self._findings.budget
        coarseness = min(budget.relative(*budget.model), _COARSEST)
        cov = _SAMPLING_SHARE * max(study.tolerance, coarseness)
        return confirm(study.scorer, surrogate, self._findings.density, cov, study.population, rng)

    def _running_estimate(self, surrogate: Surrogate) -> Estimate:
        budget = self._findings.budget
        if budget.pf < NEGLIGIBLE:
            return self._bound(surrogate, tested=False)
        sampling = intervals.weighted(budget.pf, budget.error, _SAMPLES)
        interval = self._provisional(budget.pf, budget.interval(budget.pf, sampling))
        cov = budget.error / budget.pf
        return Estimate(budget.pf, interval, cov, surrogate=surrogate.describe())

    def _bound(self, surrogate: Surrogate, tested: bool) -> Estimate:
        """For no failure. Until `tested`, the surrogate says nothing beyond the points tried."""
        budget = self._findings.budget
        upper = max(budget.interval(budget.pf, (0.0, 0.0))[1], NEGLIGIBLE)
        if not tested:
            known = self.seen.part(surrogate.u)
            upper = max(upper, unseen_probability(known, np.random.default_rng(0)))
        return Estimate(0.0, (0.0, upper), surrogate=surrogate.describe())

    def _provisional(self, pf: float, interval: tuple[float, float]) -> tuple[float, float]:
        """Widened while few forecasts have been tested: a first design often fits too well.

        Until other failure modes have been sought, there is room for as much again.
        """
        factor = 1 + 6 / (1 + max(len(self.evaluations.u) - self.design_size(), 0) / 2) ** 2
        upper = max(interval[1] * (1.0 if self._findings.explored else 2.0), pf * factor)
        anchors = self._points(Memory.recall(self.memory).anchors)
        least, most = extrapolated(pf, self.seen.part(anchors), self.seen.part(self.evaluations.u))
        return min(interval[0], pf / factor, least), min(max(upper, most), 1.0)

    def _points(self, stored: list[list[float]]) -> Floats:
        return np.array(stored).reshape(-1, self.dimension)
