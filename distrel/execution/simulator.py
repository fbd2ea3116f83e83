"""The controller's view of whatever runs the simulations."""

from abc import ABC, abstractmethod
from typing import Any

from distrel.arrays import Floats
from distrel.simulation.outcome import Outcome


class Simulator(ABC):
    """Runs tasks in the order given, as slots come free. Each ends in exactly one outcome.

    Retries, timeouts and lost workers are dealt with here.
    """

    slots: int
    """How many simulations were asked to run at once: the default batch size."""
    client: Any = None
    """A `distributed.Client`, or None when everything runs in this process."""
    batch = 0
    """The slots that an adaptive cluster keeps between rounds, which spares a wait for each."""
    slots_present: int
    """How many could run right now. Zero while every worker job waits in a queue."""
    hosts: set[str]
    """The machines that take tasks now, as each outcome's `worker` begins."""

    @property
    def trouble(self) -> str | None:
        """Why workers are missing, if more is known than that the queue is long."""
        return None

    def expect(self, seconds: float) -> None:  # noqa: B027
        """A simulation has taken this long, under an earlier controller."""

    def leave_out(self, host: str) -> None:  # noqa: B027
        """Use this machine only if there is no other."""

    def doubt(self, host: str | None) -> bool:
        """Seek a machine other than this one, and say if one may come. None ends the search."""
        return False

    @abstractmethod
    def start(self, ticket: int, x: Floats, avoid: frozenset[str] = frozenset()) -> None:
        """Queue the points `x`, (points, variables) in physical units, as one task. Never blocks.

        A vectorized model gets them in one call; any other, one after the other. The task goes to
        a machine in `avoid` only if there is no other. A negative ticket leaves no receipt.
        """

    @abstractmethod
    def wait(self, timeout: float) -> list[Outcome]:
        """The outcomes not yet handed over, after waiting up to `timeout` seconds for the first.

        Raises `DistrelError` for trouble that is no point's fault, such as a model that cannot
        be imported or worker jobs that keep dying, but only once finished work is handed over.
        """

    def check(self) -> None:  # noqa: B027
        """Raise as `wait` would. For a controller that is waiting for the workers to score."""

    @abstractmethod
    def cancel(self) -> list[Outcome]:
        """Drop what is queued and kill what is running. Returns what had finished meanwhile.

        A controller that is handing over leaves what is running to its successor.
        """

    @abstractmethod
    def close(self) -> None:
        """Cancel, and end the model's processes."""
