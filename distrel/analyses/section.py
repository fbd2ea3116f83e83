"""One surrogate over the variables and the constants, seen at one value of the constants."""

import numpy as np

from distrel.arrays import Floats
from distrel.problem.question import Question
from distrel.problem.space import Space
from distrel.problem.system import System
from distrel.sampling.population import fingerprint
from distrel.surrogate.margins import Surrogate

_FARTHEST = 30.0


def joined(u: Floats, v: Floats) -> Floats:
    """Points of the whole space, from their random part and one value of the constants."""
    return np.concatenate([u, np.broadcast_to(v, (*u.shape[:-1], len(v)))], axis=-1)


class Section(Space):
    """The random variables under these values, as a part of the whole space."""

    def __init__(self, question: Question, values: Floats) -> None:
        self.own = question.space_at(values)
        vars(self).update(vars(self.own))
        self.whole, self.values, self.v = question.whole, values, question.to_standard(values)
        self._follows = bool(question.space.constants.keys() & set(question.names))

    def embedded(self, u: Floats) -> tuple[Space, Floats]:
        if not self._follows:
            return self.whole, joined(u, self.v)
        # The constants may change the dependence too, which the whole space keeps as written.
        z = joined(self.dependence.dependent(u), self.v)
        return self.whole, self.whole.dependence.independent(z)

    def project(self, points: Floats) -> Floats:
        """Where points of the whole space lie here, with the same values of the variables."""
        if not self._follows or not len(points):
            return points[:, : self.dimension]
        with np.errstate(all="ignore"):
            u = self.to_standard(self.whole.to_physical(points)[:, : self.dimension])
        return np.clip(np.nan_to_num(u, nan=_FARTHEST), -_FARTHEST, _FARTHEST)


class SectionSurrogate(Surrogate):
    """The same models, as the surrogate of a section's own problem."""

    space: Section

    def __init__(self, whole: Surrogate, section: Section, system: System) -> None:
        vars(self).update(vars(whole))
        self.space, self.system, self.u = section, system, section.project(whole.u)

    @property
    def key(self) -> str:
        return fingerprint(super().key, self.space.values)
