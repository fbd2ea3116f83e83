"""Algorithms that call the model directly are generators: they yield points and are sent g.

Written so, an algorithm reads from top to bottom, and it resumes by being run again on the
recorded results.
"""

from collections import deque
from collections.abc import Generator, Sequence
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from distrel.arrays import Floats, Mask

T = TypeVar("T")
Steps: TypeAlias = Generator[Floats, Floats, T]
"""Yields (points, d), is sent (points, limit states) with NaN for crashes, and returns a T."""


def together(algorithms: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Run several side by side, so that their points are simulated in the same round."""
    runs = [Replay(algorithm) for algorithm in algorithms]
    while wanted := [(run, points) for run in runs if (points := run.wanted()) is not None]:
        g = yield np.vstack([points for _, points in wanted])
        for run, points in wanted:
            run.record(points, g[: len(points)])
            g = g[len(points) :]
    return [run.result for run in runs]


class Replay(Generic[T]):
    """Drives an algorithm with results that arrive in order, in pieces of any size.

    It takes a result only for the point that it belongs to. When a failed simulation is run again
    and succeeds, the algorithm leaves its recorded path there. The rest of that path is passed
    over, and the new one is recorded behind it.
    """

    result: T
    """Set once `wanted` has returned None."""

    def __init__(self, algorithm: Steps[T]) -> None:
        self._algorithm = algorithm
        self._missing: Floats | None = np.empty((0, 0))
        self._recorded: deque[tuple[Floats, Floats]] = deque()
        self._answers: list[Floats] = []

    def record(self, u: Floats, g: Floats) -> None:
        self._recorded.append((u, g))

    @property
    def unread(self) -> Floats:
        """Results that it has not taken: too few for its next step, or after its end."""
        parts = [*self._answers, *(g for _, g in self._recorded)]
        return np.vstack(parts) if parts else np.empty((0, 0))

    def wanted(self) -> Floats | None:
        """The points whose results it needs next, or None when it has finished."""
        while (missing := self._missing) is not None and (self._recorded or not len(missing)):
            if not len(missing):
                self._advance()
                continue
            u, g = self._recorded.popleft()
            if count := _leading(_same(u[: len(missing)], missing[: len(u)])):
                self._answers.append(g[:count])
                self._missing = missing[count:]
            else:
                count = _leading(~_same(u, missing[0]))
            if count < len(u):
                self._recorded.appendleft((u[count:], g[count:]))
        return self._missing

    def _advance(self) -> None:
        answers, self._answers, algorithm = self._answers, [], self._algorithm
        try:
            self._missing = algorithm.send(np.vstack(answers)) if answers else next(algorithm)
        except StopIteration as finished:
            self._missing, self.result = None, finished.value


def _leading(mask: Mask) -> int:
    """How many at its start are true."""
    return int(np.append(mask, False).argmin())


def _same(a: Floats, b: Floats) -> Mask:
    """Another machine may round the same point differently."""
    return np.asarray((np.abs(a - b) <= 1e-6).all(axis=1))
