"""The default method: importance sampling on a surrogate that learns until Pf is known well enough.

This is its side of the contract with the controller. It runs the first design, tries failed runs
again, and has the `trainer` make a surrogate every round. An `Analysis` does the rest,
unless the model is stochastic or proves unresolved: then each round is a `ScatterRound`.
"""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats
from distrel.methods.active import ActiveMethod
from distrel.methods.auto import trainer
from distrel.methods.auto.analysis import Analysis, OnePf
from distrel.methods.auto.memory import ScatterMemory
from distrel.methods.auto.scattered.rounds import ScatterRound, is_unresolved
from distrel.methods.auto.sporadic.retries import BESIDE, FailedRuns, step_aside
from distrel.methods.auto.stopping import calls_needed
from distrel.methods.base import Proposal, Request, Study, Verdict
from distrel.sampling.estimate import Estimate
from distrel.surrogate.margins import Surrogate

_RUNS_FOR_SCATTER = 8
"""Derived. Beyond those that a plane needs: one for each coefficient of the scatter."""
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

    def design(self, count: int, rng: np.random.Generator) -> Floats:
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

    def train(self, rng: np.random.Generator) -> Surrogate:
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
        self._training.scatter = memory if memory.fitted else None
        if isinstance(answer, Verdict):
            return answer
        return replace(answer, estimate=self._completed(answer.estimate))

    def finish(self, surrogate: Surrogate, rng: np.random.Generator) -> Estimate:
        if self._scattered:
            found = self._scattered.finish(rng)
        else:
            found = self._completed(self.analysis.finish(surrogate, rng))
        return replace(found, warnings=found.warnings + (_RELEARNT,) * self.memory["relearnt"])

    def _completed(self, found: Estimate) -> Estimate:
        """With the calls needed. Once a run has failed, the interval no longer reaches zero: it
        goes as many factors below Pf as above."""
        told, interval = self.evaluations, found.interval
        failed = not told.crashed.any() and np.any(told.system.combine(told.g) <= 0)
        if failed and found.pf and interval and not interval[0]:
            interval = found.pf**2 / interval[1], interval[1]
        needed = calls_needed(self.analysis.errors(), self.study.tolerance)
        return replace(found, interval=interval, calls_needed=needed)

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
