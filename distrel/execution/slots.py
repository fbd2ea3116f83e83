"""Choosing the worker for a simulation."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

_SAFETY = 1.2
_FRESH = 0.8
"""A worker with this share of its time left takes any task, since a new one would do no better."""


@dataclass(eq=False)
class Place:
    """A worker, as the controller sees it."""

    name: str
    host: str
    cores: int
    lifetime: float = math.inf
    """Seconds that it had left when it started."""
    address: str = ""
    tasks: int = 0
    born: float = field(default_factory=time.monotonic)
    """When it started, on this machine's clock."""
    refused_at: float = -math.inf

    @property
    def seconds_left(self) -> float:
        return self.lifetime - (time.monotonic() - self.born)


class Slots:
    def __init__(self, cores: int, timeout: float | None) -> None:
        """`cores` and `timeout` are those of one simulation."""
        self.places: list[Place] = []
        self.left_out: set[str] = set()
        self._cores = cores
        self._timeout = timeout or 0.0
        self._durations: deque[float] = deque(maxlen=100)

    def record(self, seconds: float) -> None:
        self._durations.append(seconds)

    def count(self) -> int:
        return sum(self._by_host(self.in_use()).values())

    def in_use(self) -> list[Place]:
        return [place for place in self.places if place.host not in self.left_out] or self.places

    def has_time(self, place: Place) -> bool:
        """Until a simulation has finished, the timeout is all that is known of their length."""
        if place.lifetime == math.inf:
            return True
        needed = _SAFETY * max(self._durations, default=self._timeout)
        return place.seconds_left >= min(needed, _FRESH * place.lifetime)

    def free(self) -> list[Place]:
        """A worker for each simulation that could start now, the best first."""
        room = self._by_host(self.places)
        for place in self.places:
            room[place.host] -= place.tasks
        offers = [
            (place.refused_at, load, place)
            for place in self.in_use()
            if self.has_time(place)
            for load in range(place.tasks, self._capacity(place))
        ]
        chosen = []
        for *_, place in sorted(offers, key=lambda offer: offer[:2]):
            if room[place.host] > 0:
                room[place.host] -= 1
                chosen.append(place)
        return chosen

    def _capacity(self, place: Place) -> int:
        return max(1, place.cores // self._cores)

    def _by_host(self, places: Iterable[Place]) -> Counter[str]:
        """Workers too small for a simulation lend it the cores of their idle neighbours."""
        cores: Counter[str] = Counter()
        capacity: Counter[str] = Counter()
        for place in places:
            cores[place.host] += place.cores
            capacity[place.host] += self._capacity(place)
        return Counter({h: min(capacity[h], max(1, cores[h] // self._cores)) for h in cores})
