"""A population is a recipe for samples in standard normal space; a scorer works through one."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from distrel.arrays import Floats, Rng

Summary: TypeAlias = dict[str, Floats]
"""What is left of chunks after scoring: a few small arrays, such as sums and best candidates."""

CHUNK_NUMBERS = 2**20
"""A chunk holds at most this many coordinates (8 MB), whatever the dimension."""


def fingerprint(*parts: object) -> str:
    """A short name that changes whenever any part does. Arrays count by their bytes."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        digest.update(b"\0")
    return digest.hexdigest()[:16]


class Density(Protocol):
    """A sampling density in standard normal space."""

    @property
    def dimension(self) -> int: ...

    @property
    def key(self) -> str:
        """A `fingerprint` of the parameters."""

    def sample(self, count: int, rng: Rng) -> Floats:
        """Independent samples, (count, dimension)."""

    def weights(self, u: Floats) -> Floats:
        """The standard normal density over this one, (count,)."""


@dataclass(frozen=True)
class Population:
    """`count` samples of `density`. Raising `count` keeps the samples drawn so far."""

    density: Density
    seed: int
    count: int

    @property
    def chunk_size(self) -> int:
        return 1 << ((CHUNK_NUMBERS // max(self.density.dimension, 4)).bit_length() - 1)

    @property
    def chunks(self) -> int:
        return -(-self.count // self.chunk_size)

    @property
    def key(self) -> str:
        return fingerprint(self.density.key, self.seed, self.chunk_size)

    def rows(self, index: int) -> int:
        return min(self.chunk_size, self.count - index * self.chunk_size)

    def chunk(self, index: int) -> Floats:
        """Chunk `index`, which depends on no other chunk."""
        rng = np.random.Generator(np.random.SFC64([self.seed, index]))
        return self.density.sample(self.rows(index), rng)


class Task(Protocol):
    """Work to do on every chunk. It is pickled, and sent once to each worker."""

    @property
    def key(self) -> str:
        """A `fingerprint` of all that the summaries depend on, so that a pass can resume."""

    def __call__(self, u: Floats, density: Density, index: int) -> Summary:
        """Summarise chunk `index`. Ask `density` for weights only where they matter."""

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        """One summary for those of consecutive chunks, which may be merged ones themselves.

        How they are grouped must not change a bit. So counts may be added, but other sums are
        only listed, for the reader of the pass to add in order.
        """


def joined(summaries: Sequence[Summary], name: str) -> Floats:
    return np.concatenate([summary[name] for summary in summaries])


def highest(rows: Floats, count: int) -> Floats:
    """By the first column, the highest first. Of equal ones, the earlier."""
    return rows[np.argsort(-rows[:, 0], kind="stable")[:count]]


def quota(wanted: int, index: int) -> int:
    """How many examples chunk `index` should give, where about `wanted` are of use in all.

    If it has more, so have the chunks before it, and those would be enough.
    """
    return max(wanted // (index + 1), 1)


class Scorer(Protocol):
    def score(self, population: Population, task: Task) -> Iterator[Summary]:
        """Summaries of one or more chunks each, in chunk order wherever they were computed."""
