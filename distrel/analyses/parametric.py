"""What sweeps, designs and lives share: one surrogate over the variables and the constants."""

from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, Field

from distrel.arrays import Floats, Interval, Json, Rng
from distrel.methods.auto.analysis import Analysis
from distrel.methods.auto.estimator import Estimator
from distrel.methods.auto.memory import Memory, Stored
from distrel.methods.auto.tuning import NEGLIGIBLE
from distrel.methods.base import Request, Study
from distrel.problem.limit_states import System
from distrel.problem.question import Question, Section, joined
from distrel.sampling.designs import latin_hypercube, star
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs

_MOST_LANDMARKS = 32


class CaseRecord(BaseModel, extra="forbid"):
    """What the last round at a case found."""

    memory: Memory = Memory()
    pf: float | None = None
    interval: Interval | None = None
    error: float = 1e9
    """The surrogate's, relative to Pf. Zero if the case asked for no simulation."""


class ParametricMemory(Stored):
    training: Memory = Memory()
    cases: dict[str, CaseRecord] = Field(default_factory=dict)
    spent: dict[str, int] = Field(default_factory=dict)
    """By each probe, over all cases."""


Asked = TypeVar("Asked", bound=Question)
Kept = TypeVar("Kept", bound=ParametricMemory)


class ParametricAnalysis(Analysis, Generic[Asked, Kept]):
    """A subclass's `learn` chooses the cases, the values of the constants, at which to simulate."""

    memory_type: type[Kept]

    def __init__(self, study: Study, question: Asked) -> None:
        super().__init__(study)
        self.question = question
        self.continuous[question.space.dimension :] = False  # a step might leave their bounds
        self.taken = study.model_inputs or tuple(range(study.space.dimension))
        """The columns that the model takes."""
        self.nothing: Floats = np.empty((0, study.space.dimension))

    def design_size(self) -> int:
        return len(self.taken) + 4

    def design(self, count: int, rng: Rng) -> Floats:
        space = self.question.space
        inputs = ModelInputs.of(space, tuple(i for i in self.taken if i < space.dimension) or None)
        u = star(count, inputs.dimension, rng) @ inputs.basis.T
        return joined(u, np.zeros(len(self.question.varied)))

    def admitted(self, points: Floats, rng: Rng) -> Floats:
        v = self.question.to_standard(self.first_values(len(points), rng))
        return np.hstack([points[:, : self.question.space.dimension], v])

    def first_values(self, count: int, rng: Rng) -> Floats:
        """The constants of the initial design."""
        shares = latin_hypercube(count, len(self.question.varied), rng, reach=0.5) + 0.5
        return self.question.spread(shares)

    def recall(self, stored: Json) -> Memory:
        self.memory = self.memory_type.recall(stored)
        self.visited: list[Case] = []
        self.landmarks = self.nothing
        """Points near failure that a round has found without a case."""
        return self.memory.training

    def remember(self) -> Stored:
        landmarks = np.concatenate([self.landmarks, *(case.landmarks() for case in self.visited)])
        if hints := landmarks[:: len(landmarks) // _MOST_LANDMARKS + 1].tolist():
            self.memory.training.hints = hints
        self.memory.vouched = None  # It held for every case, until a simulation was needed.
        return self.memory


class Case:
    """An `Estimator` at one value of the constants. It asks for points of the whole space."""

    def __init__(
        self,
        analysis: ParametricAnalysis[Any, Any],
        whole: Surrogate,
        values: Floats,
        record: CaseRecord,
        system: System | None = None,
        brief: bool = True,
        tolerance: float | None = None,
    ) -> None:
        """It updates its `record`, and what the probes of all cases have spent."""
        study, self._spent = analysis.study, analysis.memory.spent
        self.section, self.record = Section(analysis.question, values), record
        record.memory = record.memory.model_copy(update={"vouched": analysis.memory.vouched})
        space, view = self.section.space, whole.at(self.section, system or whole.system)
        # A model that takes no random variable has nothing more to show at the same constants.
        self._random = tuple(i for i in analysis.taken if i < space.dimension)
        some = self._random if 0 < len(self._random) < space.dimension else None
        study = replace(
            study, space=space, model_inputs=some, tolerance=tolerance or study.tolerance
        )
        # The calls go to other cases too, and a design moves, so its rounds do not compare.
        self.estimator = Estimator(study, view, record.memory, alone=False, brief=brief)
        analysis.visited = [*analysis.visited[-_MOST_LANDMARKS:], self]

    def ask(self, request: Request, exploring: bool, settling: bool = False) -> Floats:
        """The emulators are told of pending points, which lie in other sections, beforehand."""
        estimator, record = self.estimator, self.record
        estimator.memory = record.memory.model_copy(update={"spent": dict(self._spent)}, deep=True)
        own = replace(request, pending=np.empty((0, self.section.space.dimension)))
        step = estimator.settle if settling else estimator.propose
        points = step(own, exploring and bool(self._random))
        self._spent |= estimator.memory.spent
        budget, running = estimator.findings.budget, estimator.running()
        record.memory = estimator.memory.model_copy(update={"spent": {}})
        record.pf, record.interval = running.pf, running.interval
        # Where nothing fails, the relative error says nothing of how much is left to learn.
        error = budget.model_error if budget.pf >= NEGLIGIBLE else 0.0
        record.error = max(error, 1e-6) if len(points) else 0.0
        return self.section.embed(points)

    def landmarks(self) -> Floats:
        """Some points in its failure regions."""
        memory, dimension = self.record.memory, self.section.space.dimension
        return self.section.embed(np.reshape(memory.hints or memory.anchors, (-1, dimension)))
