"""What a batch system must be able to say and understand."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

Ask = Callable[[list[str]], str]
"""Runs a command and returns its output, or raises `DistrelError`."""

State = Literal["waiting", "running", "ending", "held", "error", "impossible"]
"""A job in `error` could not be started. An `impossible` one asks for more than it may have."""


@dataclass(frozen=True)
class Listed:
    id: str
    name: str
    state: State
    reason: str = ""

    @property
    def fate(self) -> str:
        """Of a job that does not run."""
        words = {"held": "is held", "error": "could not start", "impossible": "can never start"}
        return f"{words.get(self.state, 'waits')} ({self.reason})"


@dataclass(frozen=True)
class Resources:
    """What one job asks for. Its text must be safe in a directive."""

    name: str
    log: str | None
    """For the batch system's own messages, relative to the folder of the submission."""
    cores: int
    memory: int
    """Like `cores` and `gpus`, for each node."""
    walltime: float
    queue: str | None
    account: str | None
    directives: Sequence[str]
    parallel_environment: str
    memory_resource: str | None
    restartable: bool = False
    nodes: int = 1
    gpus: int = 0
    ranks: int = 1
    """On each node."""
    threads: int = 1
    """Of each rank."""
    copies: int = 1
    """For Slurm: how many times all this is wanted."""
    avoid: Collection[str] = ()
    after: str | None = None
    """The id of a job that must have ended."""

    @property
    def megabytes(self) -> int:
        """Rounded down, like every share of it: a profile may name all that a node has."""
        return self.memory // 2**20

    @property
    def clock(self) -> str:
        hours, seconds = divmod(math.ceil(self.walltime), 3600)
        return f"{hours:02d}:{seconds // 60:02d}:{seconds % 60:02d}"

    @property
    def asks_for_gpus(self) -> bool:
        """Unless a directive does, as it must to name their type."""
        return bool(self.gpus) and not mentions_gpus(self.directives)


class Dialect(ABC):
    submit: ClassVar[str]
    delete: ClassVar[str] = "qdel"
    marker: ClassVar[str]
    """Begins a directive's line."""
    job_variable: ClassVar[str]
    """Holds a job's id in its own environment."""
    job_prefixes: ClassVar[tuple[str, ...]]
    """Of the variables that describe a job to itself."""
    workers_only: ClassVar[str]
    """Matches the options that ask for what simulations need, and a controller does not."""
    can_avoid: ClassVar[bool] = True
    listing_commands: ClassVar[int] = 1
    accepted: ClassVar[str]
    """Finds the id in the answer to a submission."""

    def __init__(self, ask: Ask, clusters: str | None = None) -> None:
        """`clusters` are Slurm's other clusters, or the PBS server if it is not the default."""
        self.ask = ask
        self.clusters = clusters

    def header(self, wanted: Resources) -> str:
        return "\n".join(f"{self.marker} {option}" for option in self.directives(wanted))

    @abstractmethod
    def directives(self, wanted: Resources) -> list[str]:
        """With the profile's own, which come late and so prevail."""

    @abstractmethod
    def listed(self) -> list[Listed]:
        """The user's jobs."""

    def cancel(self, jobs: Collection[str]) -> None:
        self.ask([self.delete, *sorted(jobs)])

    def job_id(self, answer: str) -> str | None:
        # Sites add notices, which may hold numbers of their own, before the line with the id.
        found: list[str] = re.findall(self.accepted, answer, re.MULTILINE)
        return found[-1] if found else None

    def for_controller(self, directives: Iterable[str]) -> list[str]:
        return [each for each in options(directives) if not re.match(self.workers_only, each)]


def number_of(job: str) -> str:
    """An id without its Slurm cluster or its PBS server."""
    return re.split(r"[;.@]", job)[0]


def given(option: str, value: str | None) -> list[str]:
    return [f"{option}{value}"] if value else []


def options(directives: Iterable[str]) -> list[str]:
    """Each with its values, as written. A directive may hold several."""
    found: list[str] = []
    for directive in directives:
        for word in re.findall(r"""(?:[^\s"']|"[^"]*"|'[^']*')+|\S+""", directive):
            if re.match(r"--?[A-Za-z]", word) or not found:
                found.append(word)
            else:
                found[-1] += f" {word}"
    return found


def value_of(directives: Iterable[str], short: str, long: str) -> str | None:
    """What the last such option says. `long` is a pattern."""
    pattern = rf"(?:{short} ?|{long}[= ])(.+)"
    values = [found[1] for option in options(directives) if (found := re.match(pattern, option))]
    return values[-1].strip("'\"") if values else None


def mentions_gpus(directives: Iterable[str]) -> bool:
    pattern = r"--gres\b.*gpu|--gpus|-G|-gpu\b|-[lR] .*gpus?\w*="
    return any(re.match(pattern, option) for option in options(directives))
