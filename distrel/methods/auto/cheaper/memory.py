"""What the use of cheaper models carries from one round to the next."""

from typing import Literal

from pydantic import BaseModel

from distrel.arrays import Json
from distrel.methods.auto.memory import Memory, StoredTraining


class SampleRecipe(BaseModel, extra="forbid"):
    """From which a sample of the cheaper margin is drawn again, bit for bit."""

    seed: int
    centre: float
    width: float
    """The chance of failure is taken as logistic in the margin, with this centre and scale."""
    particles: int
    runs: int = 0
    """Of the cheaper model, to correct a sample of its emulator."""


class GuideMemory(BaseModel, extra="forbid"):
    cost: float | None = None
    runs: int = 0
    correlation: float | None = None
    dropped: str | None = None
    """Why, in words."""
    use: Literal["inputs", "margin"] | None = None
    """Over what the correction is learnt. None until the guide is accepted."""

    rows: list[int] = []
    """The runs from which its emulators are learnt."""
    own: Memory = Memory()
    corrections: dict[str, StoredTraining] = {}

    emulator: Json | None = None
    """Described. It stands in for the cheaper model in the `samples`, unless that is run there."""
    lines: list[tuple[float, float]] = []
    """For each limit state, the slope and intercept that put it on the real one's scale."""
    samples: list[SampleRecipe] = []
    wide: int = 0
    """The first so many real runs were not drawn near failure."""
