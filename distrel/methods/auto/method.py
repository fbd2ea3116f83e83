"""The default method: importance sampling on a surrogate that learns until Pf is known well enough.

This is its side of the contract with the controller. It runs the first design, tries failed runs
again, and has the `trainer` make a surrogate every round. An `Analysis` does the rest,
unless the model is stochastic or proves unresolved: then each round is a `ScatterRound`.
"""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats, Interval, Rng
from distrel.methods.active import ActiveMethod
from distrel.methods.auto import trainer
from distrel.methods.auto.analysis import Analysis, OnePf
from distrel.methods.auto.memory import ScatterMemory
from distrel.methods.auto.scattered.rounds import ScatterRound, is_unresolved
from distrel.methods.auto.sporadic import BESIDE, FailedRuns, step_aside
from distrel.methods.auto.stopping import calls_needed, recent_error
from distrel.methods.base import Proposal, Request, Study, Verdict
from distrel.sampling.estimate import Estimate
from distrel.surrogate.margins import Surrogate

_RUNS_FOR_SCATTER = 8
"""Derived. Beyond those that a plane needs: one for each coefficient of the scatter."""
_CALLS_FOR_TREND = 96
"""Tuned. Fewer calls do not show how many will be needed."""
_RELEARNT = (
    "The memory that the campaign stored could not be read, so the method learnt again from the "
    "simulations. None was lost, but some probes may have been run twice."
)


class Auto(ActiveMethod):
    learns_outputs = True

    def __init__(self, study: Study, analysis: Analysis | None = None) -> None:
        super().__init__(study)
        self.analysis = analysis or OnePf(study)

    def design_size(self) -> int:
        return self.analysis.design_size()

    def design(self, count: int, rng: Rng) -> Floats:
        # A design that tops up earlier points must not repeat the median.
        return self.analysis.design(count + bool(self._told), rng)[-count:]

    def ask(self, request: Request) -> Proposal | Verdict:
        self._training = self.analysis.recall(self.memory)
        self._scattered: ScatterRound | None = None
        again = self._tried_again(request.pending)[: request.count]
        pending = np.concatenate([request.pending, again])
        count = max(request.count - len(again), 1)
        answer = super().ask(replace(request, count=count, pending=pending))
        self.memory = self.analysis.remember().model_dump(mode="json")
        if isinstance(answer, Verdict):
            return Proposal(again, Estimate()) if len(again) else answer
        points = np.concatenate([again, answer.points])
        if self._surrogate is None and len(points):
            points = self.analysis.admitted(points, request.rng)
        return replace(answer, points=points)

    def train(self, rng: Rng) -> Surrogate:
        memory, runs = self._training.scatter, int(np.sum(~self.evaluations.crashed))
        declared = self.study.stochastic and runs >= self.design_size() + _RUNS_FOR_SCATTER
        if (declared or (memory and memory.begun)) and self.analysis.sections():
            return self._scatter_round(memory or ScatterMemory()).surrogate
        return trainer.train(self.study, self.evaluations, self._training, rng)

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        if self._scattered:
            return self._scattered.learn(request)
        answer, memory = self.analysis.learn(surrogate, request), self._training.scatter
        memory = memory or ScatterMemory()
        if is_unresolved(self.analysis, self.evaluations, answer, memory.fitted):
            return self._scatter_round(memory).learn(request)
        self._needed = self._calls_needed(memory)
        self._training.scatter = memory if memory.fitted else None
        if isinstance(answer, Verdict):
            return answer
        return replace(answer, estimate=self._completed(answer.estimate))

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        if self._scattered:
            found = self._scattered.finish(rng)
        else:
            found = self._completed(self.analysis.finish(surrogate, rng))
        return replace(found, warnings=found.warnings + (_RELEARNT,) * self.memory["relearnt"])

    def _completed(self, found: Estimate) -> Estimate:
        """With the calls needed, and no interval from zero where a run has failed."""
        told, space = self.evaluations, self.study.space
        failed = (told.system.combine(told.g) <= 0) & ~told.crashed.any()
        x = dict(zip(space.names, space.to_physical(told.u[failed]).T, strict=True))
        for row in found.sweep or ():
            if np.all([np.isclose(x[name], at) for name, at in row["at"].items()], axis=0).any():
                row["interval"] = _above_zero(row["pf"], row["interval"])
        interval = _above_zero(found.pf, found.interval) if failed.any() else found.interval
        return replace(found, interval=interval, calls_needed=self._needed)

    def _calls_needed(self, memory: ScatterMemory) -> int | None:
        """An error above Pf shows no trend. It is then what the rounds with scatter would take."""
        errors, calls = self.analysis.errors(), int(np.sum(~self.evaluations.crashed))
        if not errors or calls < max(_CALLS_FOR_TREND, 4 * self.analysis.inputs.dimension):
            return None
        if recent_error(errors) < 1:
            return calls_needed(errors, self.study.tolerance)
        return ScatterRound(self.analysis, self.evaluations, memory).calls_needed()

    def _scatter_round(self, memory: ScatterMemory) -> ScatterRound:
        self._training.scatter, memory.begun = memory, True
        self._scattered = ScatterRound(self.analysis, self.evaluations, memory)
        return self._scattered

    def _tried_again(self, pending: Floats) -> Floats:
        """Points beside failed runs, to see whether those are sporadic."""
        inputs = self.analysis.inputs
        free = (inputs.basis.T * self.analysis.continuous) @ inputs.basis
        if not self._told or len(self.evaluations.u) < self.design_size() or not free.any():
            return pending[:0]
        told = self.evaluations
        w, under_way = inputs.part(told.u), inputs.part(pending)
        again = [
            told.u[row] + inputs.basis @ step_aside(w, told.crashed, row, free)
            for row in FailedRuns.sort(w, told.crashed).untried
            if not np.any(np.linalg.norm(under_way - w[row], axis=1) < BESIDE)
        ]
        return np.reshape(again, (-1, self.dimension))


def _above_zero(pf: float | None, ends: Interval | None) -> Interval | None:
    """An interval that reaches zero goes as many factors below Pf as above instead."""
    return (pf**2 / ends[1], ends[1]) if pf and ends and not ends[0] else ends
