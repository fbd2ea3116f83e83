"""One Pf at one value of the constants, on a surrogate that all values share."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel
from scipy.special import ndtri

from distrel.arrays import Floats, Json
from distrel.methods.auto.estimator import Estimator
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.tuning import NEGLIGIBLE
from distrel.methods.base import Request, Study
from distrel.problem.section import Section
from distrel.problem.system import System
from distrel.surrogate.margins import Surrogate


class CaseRecord(BaseModel, extra="forbid"):
    """What the last round at a case found."""

    memory: Memory = Memory()
    pf: float | None = None
    interval: tuple[float, float] | None = None
    error: float = 1e9
    """The surrogate's, relative to Pf. Zero if the case asked for no simulation."""


class Case:
    """An `Estimator` on a section. Requests and answers are in points of the whole space."""

    def __init__(
        self,
        study: Study,
        section: Section,
        whole: Surrogate,
        system: System,
        record: CaseRecord,
        spent: dict[str, int],
        brief: bool,
    ) -> None:
        """It updates its `record`, and what the probes of all cases have `spent`."""
        self.section, self.record, self._spent = section, record, spent
        dimension = section.space.dimension
        taken = study.model_inputs or range(study.space.dimension)
        random = tuple(i for i in taken if i < dimension)
        some = 0 < len(random) < dimension
        study = replace(study, space=section.space, model_inputs=random if some else None)
        # The calls go to other cases too, and a design moves, so its rounds do not compare.
        view = whole.at(section, system)
        self.estimator = Estimator(study, view, record.memory, alone=False, brief=brief)
        # A model that takes no random variable has nothing more to show at the same constants.
        self._explorable = bool(random)

    def propose(self, request: Request, exploring: bool) -> Floats:
        return self._noted(self.estimator.propose(*self._own(request, exploring)))

    def settle(self, request: Request, exploring: bool) -> Floats:
        return self._noted(self.estimator.settle(*self._own(request, exploring)))

    def landmarks(self) -> Floats:
        """Some points in its failure regions."""
        memory, dimension = self.record.memory, self.section.space.dimension
        return self.section.embed(np.reshape(memory.hints or memory.anchors, (-1, dimension)))

    def _own(self, request: Request, exploring: bool) -> tuple[Request, bool]:
        """The emulators are told of pending points, which lie in other sections, beforehand."""
        memory = self.record.memory.model_copy(update={"spent": dict(self._spent)}, deep=True)
        self.estimator.memory, pending = memory, np.empty((0, self.section.space.dimension))
        return replace(request, pending=pending), exploring and self._explorable

    def _noted(self, points: Floats) -> Floats:
        estimator, record = self.estimator, self.record
        self._spent |= estimator.memory.spent
        budget, running = estimator.findings.budget, estimator.running()
        record.memory = estimator.memory.model_copy(update={"spent": {}})
        record.pf, record.interval = running.pf, running.interval
        # Where nothing fails, the relative error says nothing of how much is left to learn.
        error = budget.model_error if budget.pf >= NEGLIGIBLE else 0.0
        record.error = max(error, 1e-6) if len(points) else 0.0
        return self.section.embed(points)


def figures(pf: float | None, interval: tuple[float, float] | None) -> Json:
    """A case's entry in the result."""
    beta = 0.0 - float(ndtri(pf)) if pf and pf < 1 else None
    return {"pf": pf, "beta": beta, "interval": interval and list(interval)}
