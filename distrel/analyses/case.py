"""`auto` at one value of the constants, on a surrogate that all values share."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel
from scipy.special import ndtri

from distrel.analyses.section import Section, SectionSurrogate
from distrel.arrays import Floats, Json
from distrel.methods.auto.budget import NEGLIGIBLE
from distrel.methods.auto.confirmation import Confirmation, confirm
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.method import Auto
from distrel.methods.auto.probes import PROBES, trouble
from distrel.methods.base import Evaluations, Request, Study, Verdict
from distrel.problem.question import Question
from distrel.problem.system import System
from distrel.sampling import intervals
from distrel.sampling.estimate import Estimate
from distrel.sampling.population import Population
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Pass

_SAMPLING_SHARE = 1 / 8
"""Of the tolerance. A case among many is sampled just finely enough to meet it."""
_USED_UP = 10**6
_SEARCHES = {p.name for p in PROBES} - {trouble.TWINS.name, trouble.CRASH_EDGE.name}
"""The probes that can wait until the known failure modes are learnt."""


class Standing(BaseModel, extra="forbid"):
    """What the last look at a case found."""

    memory: Memory = Memory()
    pf: float | None = None
    interval: tuple[float, float] | None = None
    error: float = 1e9
    """The surrogate's, relative to Pf. Zero if the case asked for no simulation."""


class Case(Auto):
    """Requests and answers are in points of the whole space."""

    one_question = False  # The calls go to other cases too, and a design moves.

    def __init__(
        self,
        study: Study,
        question: Question,
        values: Floats,
        whole: Surrogate,
        told: Evaluations,
        standing: Standing,
        spent: dict[str, int],
        system: System | None = None,
        in_full: bool = False,
    ) -> None:
        """It updates its `standing`, and what the probes of all cases have `spent`.

        An answer `in_full` is finely sampled, and has regions and sensitivities.
        """
        self.section = section = Section(question, values)
        taken = study.model_inputs or range(study.space.dimension)
        random = tuple(i for i in taken if i < section.dimension)
        partial = 0 < len(random) < section.dimension
        super().__init__(
            replace(study, space=section.own, model_inputs=random if partial else None)
        )
        self.view = SectionSurrogate(whole, section, system or whole.system)
        self.standing, self._spent, self._in_full = standing, spent, in_full
        # A model that takes no random variable has nothing more to show at the same constants.
        self._searchable = bool(random)
        self.verdict: Verdict | None = None
        self.tell(replace(told, u=self.view.u, system=self.view.system))

    def look(self, request: Request, searching: bool) -> Floats:
        """The points that it wants. Only when `searching` does it probe for surprises."""
        memory = self._recall(searching)
        points, self._findings = self._round(self.view, memory, self._own(request))
        return self._note(memory, points)

    def judge(self, request: Request, searching: bool = True) -> Floats:
        """Like `look`, but if it wants no points it confirms its Pf and reaches a `verdict`."""
        self.memory = self._recall(searching).model_dump(mode="json")
        answer = self.learn(self.view, self._own(request))
        self.verdict = answer if isinstance(answer, Verdict) else None
        points = np.empty((0, self.dimension)) if isinstance(answer, Verdict) else answer.points
        return self._note(Memory.recall(self.memory), points)

    def answer(self, rng: np.random.Generator) -> Estimate:
        """Straight after `look` or `judge`."""
        return self.finish(self.view, rng)

    def glance(self) -> Estimate:
        """From the last round's own sample, where a rough figure will do."""
        budget = self._findings.budget
        if budget.pf < NEGLIGIBLE:
            return self._bound(self.view, tested=True)
        reach = intervals.Z95 * budget.error
        sampling = (budget.pf - reach, budget.pf + reach)
        return Estimate(budget.pf, budget.interval(budget.pf, sampling))

    def landmarks(self) -> Floats:
        """Some points in its failure regions."""
        memory = self.standing.memory
        return self.section.embedded(self._points(memory.hints or memory.anchors))[1]

    def describe(
        self, surrogate: Surrogate, population: Population, found: Pass, rng: np.random.Generator
    ) -> Estimate:
        if self._in_full:
            return super().describe(surrogate, population, found, rng)
        return Estimate(found.pf, found.interval, found.cov)

    def _confirm(self, surrogate: Surrogate, rng: np.random.Generator) -> Confirmation:
        study, findings = self.study, self._findings
        if self._in_full or findings.budget.relative(*findings.budget.model) > study.tolerance:
            return super()._confirm(surrogate, rng)
        cov = _SAMPLING_SHARE * study.tolerance
        return confirm(study.scorer, surrogate, findings.density, cov, study.population, rng)

    def _own(self, request: Request) -> Request:
        """The models are told of pending points, which lie in other sections, beforehand."""
        return replace(request, pending=np.empty((0, self.dimension)))

    def _recall(self, searching: bool) -> Memory:
        barred = () if searching and self._searchable else _SEARCHES
        spent = self._spent | dict.fromkeys(barred, _USED_UP)
        return self.standing.memory.model_copy(update={"spent": spent}, deep=True)

    def _note(self, memory: Memory, points: Floats) -> Floats:
        self._spent |= {name: count for name, count in memory.spent.items() if count < _USED_UP}
        self.memory = memory.model_dump(mode="json")
        budget, running = self._findings.budget, self._running_estimate(self.view)
        standing = self.standing
        standing.memory = memory.model_copy(update={"spent": {}})
        standing.pf, standing.interval = running.pf, running.interval
        # Where nothing fails, the relative error says nothing of how much is left to learn.
        error = budget.relative(*budget.model) if budget.pf >= NEGLIGIBLE else 0.0
        standing.error = max(error, 1e-6) if len(points) else 0.0
        return self.section.embedded(points)[1]


def figures(pf: float | None, interval: tuple[float, float] | None) -> Json:
    """A case's entry in the result."""
    beta = 0.0 - float(ndtri(pf)) if pf and pf < 1 else None
    return {"pf": pf, "beta": beta, "interval": interval and list(interval)}
