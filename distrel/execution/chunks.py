"""Score consecutive chunks of a population, in whichever process."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from distrel.arrays import Floats
from distrel.sampling.population import Population, Summary, Task
from distrel.storage.populations import StoredSamples

_HOT_BYTES = 192 * 2**20

_hot: OrderedDict[tuple[str, int, int], Floats] = OrderedDict()
_hot_lock = threading.Lock()


@dataclass(frozen=True)
class Scoring:
    """All that a process needs to take part in a pass."""

    task: Task
    population: Population
    stored: StoredSamples | None

    def summary(self, chunks: range) -> Summary:
        density = self.population.density
        return self.task.merge([self.task(self._chunk(i), density, i) for i in chunks])

    def one_by_one(self, chunks: range) -> Iterator[tuple[range, Summary]]:
        for index in chunks:
            one = range(index, index + 1)
            yield one, self.summary(one)

    def _chunk(self, index: int) -> Floats:
        """The chunk, kept in this process's memory for the next round."""
        population = self.population
        # A population too large to stay hot would only push itself out, chunk by chunk.
        if 8 * population.count * population.density.dimension > 4 * _HOT_BYTES:
            return (self.stored or population).chunk(index)
        key = (population.key, index, population.rows(index))
        with _hot_lock:
            u = _hot.get(key)
        if u is None:
            u = (self.stored or population).chunk(index)
            u.flags.writeable = False
            with _hot_lock:
                _hot[key] = u
                while sum(kept.nbytes for kept in _hot.values()) > _HOT_BYTES:
                    _hot.popitem(last=False)
        return u
