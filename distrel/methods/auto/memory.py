"""What `auto` carries from one round to the next. Campaigns store it, under these keys."""

from typing import Annotated, Self

from pydantic import BaseModel, PlainSerializer, PlainValidator, ValidationError

from distrel.arrays import Interval, Json
from distrel.emulators.record import Training

StoredTraining = Annotated[
    Training, PlainValidator(Training.from_json), PlainSerializer(Training.to_json)
]


class Stored(BaseModel, extra="forbid"):
    """The memory of an analysis."""

    vouched: float | None = None
    """The Pf down to which the campaign whose points are reused has searched for surprises."""
    relearnt: bool = False
    """An earlier memory could not be read, which the result says."""

    @classmethod
    def recall(cls, stored: Json) -> Self:
        """The evaluations hold all that was paid for, so without a memory it learns again."""
        if isinstance(stored.get("training"), list):  # Format 1 had other emulators.
            return cls()
        try:
            return cls.model_validate(stored)
        except (ValidationError, KeyError, TypeError):
            return cls(relearnt=True)


class Fitted(BaseModel, extra="forbid"):
    """A smoother's hyperparameters, and the runs that there were when they were fitted."""

    parameters: Json
    runs: int
    in_use: bool = True


class Draw(BaseModel, extra="forbid"):
    """A run drawn at a known probability. `scattered.draws` has the symbols."""

    key: str
    """The `fingerprint` of the point."""
    total: float = 0.0
    """A."""
    chance: float = 0.0
    """p."""
    weight: float = 1.0
    """1 / r."""
    variance: float = 0.0
    """Of the run's estimate, as forecast."""
    precision: float = 1.0
    """A² over the variance that its round expected of a run."""
    outcome: float | None = None
    """h."""
    seed: int = 0
    centre: list[float] = []
    """With `seed`, it gives the run's `variants`. Both are dropped once there is an outcome."""


class ScatterMemory(BaseModel, extra="forbid"):
    begun: bool = False
    repeated: bool = False
    """Whether a point has been run twice."""
    fitted: dict[str, Fitted] = {}
    draws: dict[str, list[Draw]] = {}
    """By the case, like `last`."""
    last: dict[str, tuple[float | None, Interval | None, int | None]] = {}
    """Pf, its interval and the calls needed."""
    errors: list[tuple[int, float]] = []
    """By the calls, the relative error that would need as many if it fell like that of sampling."""


class Memory(Stored):
    trainings: dict[str, StoredTraining] = {}
    """By the name of the quantity, like `in_doubt`."""
    in_doubt: list[str] = []
    """The quantities whose errors could change Pf."""
    anchors: list[list[float]] = []
    """The design points."""
    hints: list[list[float]] = []
    """Other places at which failure was found."""
    widths: list[tuple[int, float]] = []
    """Of each round: the calls, and the relative error of the surrogate."""
    last: tuple[int, float, float] | None = None
    """The last round's calls, and its interval."""
    spent: dict[str, int] = {}
    """How many simulations each probe has had."""
    scatter: ScatterMemory | None = None
