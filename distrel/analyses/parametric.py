"""What a sweep and a design share: one surrogate over the variables and the constants."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from distrel.analyses.case import Case, Standing
from distrel.analyses.section import joined
from distrel.arrays import Floats, Json
from distrel.emulators.transforms import ModelInputs
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.method import Auto
from distrel.methods.base import Proposal, Request, Study, Verdict
from distrel.problem.question import Question
from distrel.problem.system import System
from distrel.sampling.designs import latin_hypercube, star
from distrel.surrogate.margins import Surrogate

_MOST_LANDMARKS = 32


class Notes(BaseModel, extra="forbid"):
    """What a question carries from one round to the next. Campaigns store it."""

    training: Json = {}
    """The memory of `auto`, which trains the surrogate."""
    cases: dict[str, Standing] = {}
    spent: dict[str, int] = {}
    """By each probe, over all cases."""
    vouched: float | None = None
    """As in the memory of `auto`, for every case, until a simulation is needed."""


Asked = TypeVar("Asked", bound=Question)
Kept = TypeVar("Kept", bound=Notes)


class Inquiry(Auto, Generic[Asked, Kept]):
    """Trains as `auto` does. A subclass's `learn` chooses the cases at which to simulate."""

    notes_type: type[Kept]

    def __init__(self, study: Study, question: Asked) -> None:
        super().__init__(study)
        self.question = question
        self.continuous[question.space.dimension :] = False  # a step might leave their bounds
        self.notes = self.notes_type()
        self.taken = study.model_inputs or tuple(range(study.space.dimension))
        """The columns that the model takes."""
        self._looked: list[Case] = []
        self.landmarks = self.nothing()
        """Points near failure that a round has found without a case."""

    def design_size(self) -> int:
        return len(self.taken) + 4

    def design(self, count: int, rng: np.random.Generator) -> Floats:
        space = self.question.space
        random = tuple(i for i in self.taken if i < space.dimension)
        seen = ModelInputs.of(space, random or None)
        u = star(count + bool(self._told), seen.dimension, rng)[-count:] @ seen.basis.T
        return joined(u, np.zeros(len(self.question.dials)))

    def first_values(self, count: int, rng: np.random.Generator) -> Floats:
        """The constants of the initial design."""
        shares = latin_hypercube(count, len(self.question.dials), rng, reach=0.5) + 0.5
        return self.question.spread(shares)

    def ask(self, request: Request) -> Proposal | Verdict:
        self.notes, self._looked, self.landmarks = self.notes_type(), [], self.nothing()
        with suppress(ValidationError):  # The evaluations hold all that was paid for.
            self.notes = self.notes_type.model_validate(self.memory)
        self.memory = self.notes.training
        answer = super().ask(request)
        if self._surrogate is None and isinstance(answer, Proposal) and len(answer.points):
            # Also the points that replace crashed ones need values that the question allows.
            values = self.first_values(len(answer.points), request.rng)
            answer.points[:, self.question.space.dimension :] = self.question.to_standard(values)
        training = Memory.recall(self.memory)
        landmarks = np.concatenate([self.landmarks, *(case.landmarks() for case in self._looked)])
        if len(landmarks):
            training.hints = landmarks[:: len(landmarks) // _MOST_LANDMARKS + 1].tolist()
        self.notes.vouched = None
        self.notes.training = training.model_dump(mode="json")
        self.memory = self.notes.model_dump(mode="json")
        return answer

    def case(
        self,
        surrogate: Surrogate,
        values: Floats,
        standing: Standing,
        system: System | None = None,
        in_full: bool = False,
        tolerance: float | None = None,
    ) -> Case:
        study = replace(self.study, tolerance=tolerance or self.study.tolerance)
        told, spent = self.evaluations, self.notes.spent
        standing.memory = standing.memory.model_copy(update={"vouched": self.notes.vouched})
        case = Case(study, self.question, values, surrogate, told, standing, spent, system, in_full)
        self._looked = [*self._looked[-_MOST_LANDMARKS:], case]
        return case

    def nothing(self) -> Floats:
        return np.empty((0, self.dimension))


def worst_verdict(verdicts: Sequence[Verdict]) -> Verdict:
    """A case that is too safe to resolve has its upper bound, and holds up no other."""
    obstacles = [verdict for verdict in verdicts if not verdict.converged]
    serious = [verdict for verdict in obstacles if verdict.reason != "no_failure_found"]
    if serious or len(obstacles) == len(verdicts):
        return (serious or obstacles)[0]
    return Verdict(True, "tolerance")
