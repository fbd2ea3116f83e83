"""Pf in every period, before and after the observations, from one surrogate.

Each round finds the surrogate's error in all those probabilities, and simulates where that reduces
it most. Beside this a round of `auto` on the last period alone searches for other failure modes.
"""

from dataclasses import replace

import numpy as np

from distrel.analyses.life.assessment import Assessment
from distrel.analyses.life.histories import Histories
from distrel.analyses.parametric import Case, CaseRecord, ParametricAnalysis, ParametricMemory
from distrel.arrays import Rng
from distrel.errors import InputError
from distrel.methods.auto import stopping
from distrel.methods.auto.findings import ADVICE
from distrel.methods.auto.tuning import TUNING
from distrel.methods.base import Proposal, Request, Verdict
from distrel.problem.limit_states import LimitStates
from distrel.problem.question import Life
from distrel.sampling.estimate import Estimate
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.predictive import UncertainFits

_MODEL_SHARE, _SAMPLING_SHARE = 0.8, 0.28
"""Derived. Of the tolerance, for the reach of one error and the deviation of the other."""
_ROUGH, _REFUTATIONS = 0.2, 4
"""Tuned. The tolerance of the search, and the rounds that test whether all is impossible."""


class LifeAnalysis(ParametricAnalysis[Life, ParametricMemory]):
    memory_type = ParametricMemory

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        memory, life, tolerance = self.memory, self.question, self.study.tolerance
        record, last = memory.cases.setdefault("", CaseRecord()), life.answered(None)
        # A reused campaign's search for failure modes holds, whatever an observation needs.
        memory.vouched = memory.vouched or record.memory.vouched
        informed = surrogate.conditioned(request.pending)
        self._case = Case(self, informed, last, record, tolerance=max(_ROUGH, tolerance))
        points = self._case.ask(replace(request, count=(request.count + 1) // 2), True)
        points = points if surrogate.emulators else self.nothing
        self._found, self._verdict = list[Assessment](), None
        self._assess(surrogate, 1, request.rng)
        self.landmarks = (found := self._found[0]).posterior.candidates[::8]
        memory.spent["refuted"] = (memory.spent.get("refuted", 0) + 1) * (not found.possible)
        if memory.spent["refuted"] > _REFUTATIONS * bool(len(self.landmarks)):
            raise InputError(
                "observations: no values of the variables give what was observed, and let it stand "
                "until life.survived. Check the values, their units and the signs under holds."
            )
        self._assess(surrogate, 1 + (found.error <= _MODEL_SHARE * tolerance), request.rng)
        worst = max(self._found, key=lambda each: each.error)
        learnt = self._is_learnt(len(surrogate.u), round(worst.error, 6)) and found.possible
        if len(self.landmarks) and not learnt:
            shifts = (worst.shifts * worst.counts).reshape(len(worst.shifts), -1)
            room, pending = request.count - len(points), np.vstack([request.pending, points])
            points = np.vstack([points, worst.posterior.best_batch(room, shifts, pending)])
        if len(points) or len(request.pending):
            return Proposal(points, self.estimate(surrogate))
        self._sample(surrogate, tolerance, request.rng)
        self._verdict = self._judge(surrogate)
        return self._verdict

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        found, verdict, tolerance = self._found[0], self._verdict, self.study.tolerance
        if not found.possible:
            return Estimate(warnings=("So far the surrogate cannot give what was observed.",))
        if verdict is None:  # The budget has run out.
            self._sample(surrogate, np.clip(found.errors[0, -1], tolerance, 0.5), rng)
        said = found.surprise() if self.question.observations else ()
        if verdict and not verdict.converged:
            said += (ADVICE[verdict.reason],)
        elif verdict and (widest := found.half_widths()[1].max()) > tolerance:
            said += (f"Pf within one period is known to ±{widest:.0%}. Raise method.population.",)
        estimate, life = self.estimate(surrogate), self.question
        if renewed := sorted(life.space.fits.keys() & life.renewed):
            said += (f"There is no predictive Pf, since {renewed[0]} is both fitted and renewed.",)
        elif fits := UncertainFits(life.space, rng):
            histories = Histories(life, surrogate, self._states, fits.moved)
            wider = Assessment(histories, self._case.record.memory.anchors, True, rng)
            wider.sample(_SAMPLING_SHARE * tolerance, self.study.population)
            estimate = replace(estimate, predictive=wider.predictive(fits))
        posterior = found.variables() if life.observations else None
        return replace(estimate, warnings=said, posterior=posterior)

    def estimate(self, surrogate: Surrogate) -> Estimate:
        if not self._found[0].possible:
            return Estimate(surrogate=surrogate.describe())
        whole, *prior = (each.summary() for each in self._found)
        missed = (row for row in whole["life"] or () if row["period"].get("met") is False)
        ends = next((row["at"][self.question.time] for row in missed), None)
        cov = float(self._found[0].deviations[0, -1]) / whole["pf"] if whole["pf"] else None
        found = Estimate(whole["pf"], tuple(whole["interval"]), cov, life=whole["life"])
        before = prior[0] if prior else None
        return replace(found, surrogate=surrogate.describe(), life_ends=ends, prior=before)

    @property
    def _states(self) -> LimitStates:
        return self.study.limit_states or LimitStates({}, "series", self.question.whole.names, {})

    def _assess(self, surrogate: Surrogate, count: int, rng: Rng) -> None:
        """Find so many of two assessments: with the observations, and without them."""
        life, anchors = self.question, self._case.record.memory.anchors
        lives = [life, replace(life, observations=())] if life.observations else [life]
        for each in lives[len(self._found) : count]:
            histories = Histories(each, surrogate, self._states)
            self._found.append(Assessment(histories, anchors, each is not life, rng))

    def _is_learnt(self, calls: int, error: float) -> bool:
        """As for one Pf, a second round or a batch must have tested a small error."""
        training, goal = self.memory.training, _MODEL_SHARE * self.study.tolerance
        training.widths = [*(w for w in training.widths if w[0] < calls), (calls, error)]
        recent = max(w for made, w in training.widths[-2:] if made > calls - TUNING.testing_batch)
        least = TUNING.least_error * self.study.tolerance * bool(len(self.landmarks))
        for each in self._found:
            each.errors = np.maximum(each.errors + max(min(recent, goal) - error, 0.0), least)
        tested = len(training.widths) > 1 and recent <= goal
        return tested or stopping.stalled(training.widths, self.inputs.dimension, goal / 2)

    def _sample(self, surrogate: Surrogate, tolerance: float, rng: Rng) -> None:
        self._assess(surrogate, 2, rng)
        for each in self._found:
            each.sample(_SAMPLING_SHARE * tolerance, self.study.population)

    def _judge(self, surrogate: Surrogate) -> Verdict:
        found, sporadic = self._found[0], self._case.estimator.findings.sporadic
        if sporadic and (sporadic.trend or surrogate.target.crash_is_failure):
            return Verdict(False, "failed_simulations")
        if not found.values.any():
            return Verdict(False, "no_failure_found")
        if found.half_widths()[0].max() <= self.study.tolerance:
            return Verdict(True, "tolerance")
        causes = {
            "failed_simulations": found.relative(np.ptp(found.left_open, axis=-1))[0].max(),
            "sampling_error": found.relative(found.deviations)[0].max() / _SAMPLING_SHARE,
            "stalled": found.errors[0].max() / _MODEL_SHARE,
        }
        return Verdict(False, max(causes, key=lambda cause: causes[cause]))
