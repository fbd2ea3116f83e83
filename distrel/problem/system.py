"""How limit states combine into the failure of a system.

Every system is a list of cut sets: it fails when all limit states of any one cut set fail.
`g` has shape (points, limit states), and failure is `g <= 0`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

import numpy as np

from distrel.arrays import Floats, Integers, Mask

Values = TypeVar("Values", Floats, Mask)


@dataclass(frozen=True)
class System:
    names: tuple[str, ...]
    cut_sets: tuple[tuple[int, ...], ...]

    @classmethod
    def series(cls, names: Sequence[str]) -> "System":
        return cls(tuple(names), tuple((i,) for i in range(len(names))))

    @classmethod
    def parallel(cls, names: Sequence[str]) -> "System":
        return cls(tuple(names), (tuple(range(len(names))),))

    def combine(self, g: Values) -> Values:
        """The system's own limit state: the least, over cut sets, of the greatest member.

        Given which limit states hold, as booleans, it tells whether the system holds.
        """
        worst = (reduce(np.maximum, (g[..., i] for i in members)) for members in self.cut_sets)
        combined: Values = reduce(np.minimum, worst)
        return combined

    def deciding(self, g: Floats) -> Integers:
        """For each point, the limit state whose value `combine` returns."""
        used = np.unique(np.concatenate(self.cut_sets))
        return np.asarray(used[np.argmax(g[:, used] == self.combine(g)[:, None], axis=1)])
