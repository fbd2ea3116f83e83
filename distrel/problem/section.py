"""The random variables at one value of the constants that a sweep or a design varies."""

import numpy as np

from distrel.arrays import Floats
from distrel.problem.question import Question

_FARTHEST = 30.0


def joined(u: Floats, v: Floats) -> Floats:
    """Points of the whole space, from their random part and one value of the constants."""
    return np.concatenate([u, np.broadcast_to(v, (*u.shape[:-1], len(v)))], axis=-1)


class Section:
    """Maps between its own `space` and the `whole` one, which has the constants as columns too."""

    def __init__(self, question: Question, values: Floats) -> None:
        self.space, self.whole = question.space_at(values), question.whole
        self.values, self._v = values, question.to_standard(values)
        self._follows = bool(question.space.constants.keys() & set(question.names))

    def embed(self, u: Floats) -> Floats:
        """The points of the whole space that have the same values of the variables."""
        if not self._follows:
            return joined(u, self._v)
        # The constants may change the dependence too, which the whole space keeps as written.
        z = joined(self.space.dependence.dependent(u), self._v)
        return self.whole.dependence.independent(z)

    def project(self, points: Floats) -> Floats:
        """Where points of the whole space lie here, with the same values of the variables."""
        dimension = self.space.dimension
        if not self._follows or not len(points):
            return points[:, :dimension]
        with np.errstate(all="ignore"):
            u = self.space.to_standard(self.whole.to_physical(points)[:, :dimension])
        return np.clip(np.nan_to_num(u, nan=_FARTHEST), -_FARTHEST, _FARTHEST)
