"""The interface of a question that `auto` answers, and the plainest one: a single Pf."""

from abc import ABC, abstractmethod

import numpy as np

from distrel.arrays import Floats, Json, Mask, Rng
from distrel.methods.auto.estimator import Estimator, first_design_size
from distrel.methods.auto.memory import Memory, Stored
from distrel.methods.base import Proposal, Request, Study, Verdict
from distrel.problem.question import Section
from distrel.sampling.designs import star
from distrel.sampling.estimate import Estimate
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs


class Analysis(ABC):
    """One question about one surrogate, which it answers with one or more `Estimator`s.

    In each round `Auto` calls `recall`, trains, calls `learn`, and stores what `remember` gives.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        self.inputs = ModelInputs.of(study.space, study.model_inputs)
        self.continuous: Mask = ~np.isin(study.space.names, study.space.discrete)
        """The variables in which any small step is another simulation that may be run."""

    @abstractmethod
    def recall(self, stored: Json) -> Memory:
        """Take up the stored memory, and give the part that the trainer uses and updates."""

    @abstractmethod
    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict: ...

    @abstractmethod
    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        """The full answer, straight after `learn`."""

    @abstractmethod
    def remember(self) -> Stored: ...

    def design_size(self) -> int:
        return first_design_size(self.inputs)

    def design(self, count: int, rng: Rng) -> Floats:
        """The first points: the median, and then others around it."""
        return star(count, self.inputs.dimension, rng) @ self.inputs.basis.T

    def admitted(self, points: Floats, rng: Rng) -> Floats:
        """Points that were chosen without a surrogate, as the question allows them."""
        return points

    # For a model that no surrogate resolves: see `scattered`.

    def sections(self) -> dict[str, Section | None]:
        """The cases, the job as written first. With none, the analysis keeps to its surrogate."""
        return {}

    def errors(self) -> list[tuple[int, float]]:
        """The calls and the surrogate's relative error, of the rounds so far."""
        return []

    def assembled(self, found: dict[str, Estimate]) -> Estimate:
        """The answer, from those of the `sections` that have one."""
        return next(iter(found.values()))


class OnePf(Analysis):
    def recall(self, stored: Json) -> Memory:
        self._memory = Memory.recall(stored)
        return self._memory

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        self.estimator = estimator = Estimator(self.study, surrogate, self._memory)
        points = estimator.settle(request)
        return estimator.verdict or Proposal(points, estimator.running())

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        return self.estimator.answer(rng)

    def remember(self) -> Memory:
        return self._memory

    def sections(self) -> dict[str, Section | None]:
        return {"": None}

    def errors(self) -> list[tuple[int, float]]:
        return self._memory.widths
