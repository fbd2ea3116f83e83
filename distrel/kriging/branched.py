"""An output that is the least, or the greatest, of several smooth branches.

Such an output has kinks: a peak stress that moves from one spot to another, or the worst of some
margins. One stationary model needs very many points to follow them, and smooths away a branch of
which it has seen little. A model for each branch has neither fault.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distrel.arrays import Floats, Integers, Json
from distrel.kriging.experts import Experts
from distrel.kriging.model import Kriging


@dataclass(frozen=True)
class Branching:
    sign: int
    """1 for the least of the branches, -1 for the greatest."""
    labels: tuple[int, ...]
    """The branch of each training point."""

    def to_json(self) -> Json:
        return {"sign": self.sign, "labels": list(self.labels)}

    @classmethod
    def from_json(cls, data: Json) -> "Branching":
        return cls(data["sign"], tuple(data["labels"]))


@dataclass(frozen=True)
class Branched:
    """Used like a `Kriging`. At each point it answers for the branch that decides the sign."""

    x: Floats
    y: Floats
    branching: Branching
    branches: Sequence[Kriging]
    """Of `sign * y`, whose least is always meant."""
    noise: float = 0.0

    @classmethod
    def of(cls, x: Floats, y: Floats, branching: Branching) -> "Branched":
        """Points beyond those that `branching` has labelled are left out."""
        labels = np.array(branching.labels[: len(y)])
        x, y = x[: len(labels)], y[: len(labels)]
        experts = Experts(x, branching.sign * y)
        return cls(x, y, branching, [experts.kriging(labels == k) for k in np.unique(labels)])

    def mean(self, x: Floats) -> Floats:
        return np.asarray(self.branching.sign * np.min([b.mean(x) for b in self.branches], axis=0))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        means, stds, deciding = self._predict_each(x)
        at = deciding, np.arange(len(x))
        return self.branching.sign * means[at], stds[at]

    def covariance(self, x: Floats) -> Floats:
        covariance, deciding = np.zeros((len(x), len(x))), self._predict_each(x)[2]
        for k in np.unique(deciding):
            rows = np.flatnonzero(deciding == k)
            covariance[rows[:, None], rows] = self.branches[k].covariance(x[rows])
        return covariance

    def conditioned(self, pending: Floats) -> "Branched":
        return replace(self, branches=[branch.conditioned(pending) for branch in self.branches])

    def leave_one_out(self) -> tuple[Floats, Floats]:
        labels = np.array(self.branching.labels[: len(self.y)])
        mean, std = np.empty((2, len(labels)))
        for k, branch in zip(np.unique(labels), self.branches, strict=True):
            own = labels == k  # a branch's own points come first, then its bounds
            mean[own], std[own] = (values[: own.sum()] for values in branch.leave_one_out())
        return self.branching.sign * mean, std

    def errors(self, x: Floats, y: Floats) -> Floats:
        """In deviations: one branch should have come near each value, and none passed beyond it."""
        means, stds, _ = self._predict_each(x)
        errors = (self.branching.sign * y - means) / np.maximum(stds, 1e-6)
        return np.asarray(np.maximum(np.abs(errors).min(axis=0), errors.max(axis=0)))

    def _predict_each(self, x: Floats) -> tuple[Floats, Floats, Integers]:
        means, stds = np.array([branch.predict(x) for branch in self.branches]).transpose(1, 0, 2)
        return means, stds, np.argmin(means / stds, axis=0)
