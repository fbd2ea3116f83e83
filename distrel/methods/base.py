"""The contract between a method and the controller.

The controller calls `ask`, records the proposed points together with `memory`, runs them, and
passes the results to `tell`. To resume, it builds the method anew, tells it every recorded
evaluation and restores the last recorded `memory`. So `ask` must be a function of the study,
the evaluations told, `memory` and its request, and of nothing else.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from distrel.arrays import Floats, Json, Mask, Rng
from distrel.files.settings import Settings
from distrel.problem.limit_states import LimitStates, System
from distrel.problem.space import Space
from distrel.sampling.estimate import Estimate
from distrel.sampling.population import Scorer


class Options(Settings):
    """The keys of `[method]` that belong to one method. Subclasses add fields with defaults."""


@dataclass(frozen=True)
class Study:
    """What stays fixed while a method runs."""

    space: Space
    scorer: Scorer
    seed: int
    options: Options
    tolerance: float = 0.05
    population: int | None = None
    on_error: Literal["unknown", "failure", "stop"] = "unknown"
    limit_states: LimitStates | None = None
    """How g follows from the outputs. None without a model or formulas: g is all there is."""
    model_inputs: tuple[int, ...] | None = None
    """The variables that the model takes, if not all."""
    stochastic: bool = False
    """The job says that the model draws numbers of its own. Each run then has its own seed."""


@dataclass(frozen=True)
class Evaluations:
    """Finished simulations, in the order in which they were proposed."""

    u: Floats
    """(points, variables), in standard normal space."""
    g: Floats
    """(points, limit states); a row of NaN where the simulation failed."""
    system: System
    """It travels here because a model may name its outputs only by returning them."""
    reused: bool = False
    """The points come from earlier work: this method did not choose them."""
    outputs: Mapping[str, Floats] = field(default_factory=dict)
    """(points,) or (points, length) each, for a method that `learns_outputs`."""

    @property
    def crashed(self) -> Mask:
        return np.asarray(np.isnan(self.g).any(axis=1))


@dataclass(frozen=True)
class Request:
    count: int
    """Free simulation slots. A method may propose more, such as a whole design, or fewer."""
    pending: Floats
    """(points, variables) proposed and not yet told. Empty in batch mode."""
    rng: Rng
    """Seeded by the campaign's seed and the round."""


@dataclass(frozen=True)
class Proposal:
    """Run these points next. None at all means: ask again when a pending one has finished."""

    points: Floats
    estimate: Estimate
    divisible: bool = True
    """Whether the first few points are of use when the budget does not cover them all."""


@dataclass(frozen=True)
class Verdict:
    """More simulations are not needed, or would not help."""

    converged: bool
    reason: str
    """The result's `stop_reason`: a short word in snake case."""


def worst_of(verdicts: Sequence[Verdict]) -> Verdict:
    """A case that is too safe to resolve has its upper bound, and holds up no other."""
    obstacles = [verdict for verdict in verdicts if not verdict.converged]
    serious = [verdict for verdict in obstacles if verdict.reason != "no_failure_found"]
    if serious or len(obstacles) == len(verdicts):
        return (serious or obstacles)[0]
    return Verdict(True, "tolerance")


class Method(ABC):
    options_type: ClassVar[type[Options]] = Options
    default_max_calls: ClassVar[int] = 1000
    asynchronous: ClassVar[bool] = False
    """Whether `ask` can take pending points into account."""
    bulk: ClassVar[bool] = False
    """Whether it may propose millions of points, which then travel and are stored in chunks."""
    learns_outputs: ClassVar[bool] = False
    system = System((), ())
    """A method that needs it notes it in `tell`. Until then it has no limit states."""

    def __init__(self, study: Study) -> None:
        self.study, self.options, self.dimension = study, study.options, study.space.dimension
        self.memory: Json = {}

    @abstractmethod
    def tell(self, evaluations: Evaluations) -> None:
        """Take in results. How they are split over calls must not matter. Leaves `memory` alone."""

    @abstractmethod
    def ask(self, request: Request) -> Proposal | Verdict: ...

    @abstractmethod
    def conclude(self, rng: Rng) -> Estimate:
        """The full answer, straight after an `ask` that gave a verdict or exceeded the budget."""
