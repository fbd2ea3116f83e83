"""What `auto` carries from one round to the next. Campaigns store it."""

from pydantic import BaseModel, ValidationError

from distrel.arrays import Json
from distrel.emulators.selection import Training


class Memory(BaseModel, extra="forbid"):
    trainings: dict[str, Training] = {}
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
    vouched: float | None = None
    """The Pf down to which the campaign whose points are reused has searched for surprises."""

    @classmethod
    def recall(cls, stored: Json) -> "Memory":
        """What another version stored is dropped. The evaluations hold all that was paid for."""
        try:
            return cls.model_validate(stored)
        except ValidationError:
            return cls()
