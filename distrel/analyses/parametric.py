"""What a sweep and a design share: one surrogate over the variables and the constants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
from pydantic import Field

from distrel.analyses.case import Case, CaseRecord
from distrel.arrays import Floats, Json
from distrel.methods.auto.analysis import Analysis
from distrel.methods.auto.memory import Memory, Stored
from distrel.methods.base import Study, Verdict
from distrel.problem.question import Question
from distrel.problem.section import Section, joined
from distrel.problem.system import System
from distrel.sampling.designs import latin_hypercube, star
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs

_MOST_LANDMARKS = 32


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

    def design(self, count: int, rng: np.random.Generator) -> Floats:
        space = self.question.space
        inputs = ModelInputs.of(space, tuple(i for i in self.taken if i < space.dimension) or None)
        u = star(count, inputs.dimension, rng) @ inputs.basis.T
        return joined(u, np.zeros(len(self.question.dials)))

    def admitted(self, points: Floats, rng: np.random.Generator) -> Floats:
        v = self.question.to_standard(self.first_values(len(points), rng))
        return np.hstack([points[:, : self.question.space.dimension], v])

    def first_values(self, count: int, rng: np.random.Generator) -> Floats:
        """The constants of the initial design."""
        shares = latin_hypercube(count, len(self.question.dials), rng, reach=0.5) + 0.5
        return self.question.spread(shares)

    def recall(self, stored: Json) -> Memory:
        self.memory = self.memory_type.recall(stored)
        self.visited: list[Case] = []
        self.landmarks = self.nothing
        """Points near failure that a round has found without a case."""
        return self.memory.training

    def remember(self) -> Stored:
        landmarks = np.concatenate([self.landmarks, *(case.landmarks() for case in self.visited)])
        if len(landmarks):
            self.memory.training.hints = landmarks[
                :: len(landmarks) // _MOST_LANDMARKS + 1
            ].tolist()
        self.memory.vouched = None  # It held for every case, until a simulation was needed.
        return self.memory

    def case(
        self,
        surrogate: Surrogate,
        values: Floats,
        record: CaseRecord,
        system: System | None = None,
        brief: bool = True,
        tolerance: float | None = None,
    ) -> Case:
        study = replace(self.study, tolerance=tolerance or self.study.tolerance)
        record.memory = record.memory.model_copy(update={"vouched": self.memory.vouched})
        section, system = Section(self.question, values), system or surrogate.system
        case = Case(study, section, surrogate, system, record, self.memory.spent, brief)
        self.visited = [*self.visited[-_MOST_LANDMARKS:], case]
        return case


def worst_verdict(verdicts: Sequence[Verdict]) -> Verdict:
    """A case that is too safe to resolve has its upper bound, and holds up no other."""
    obstacles = [verdict for verdict in verdicts if not verdict.converged]
    serious = [verdict for verdict in obstacles if verdict.reason != "no_failure_found"]
    if serious or len(obstacles) == len(verdicts):
        return (serious or obstacles)[0]
    return Verdict(True, "tolerance")
