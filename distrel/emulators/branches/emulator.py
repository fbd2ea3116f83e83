"""An output made of several smooth branches: their least, their greatest, or one or the other.

The least or greatest has kinks: a peak stress that moves from one spot to another, or the worst of
some margins. A switch between two has a step, as when a contact opens. One stationary model needs
very many points to follow either, and smooths away a branch of which it has seen little.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Integers, Json
from distrel.emulators.branches.experts import Experts
from distrel.emulators.classifier import sign_model
from distrel.gp.model import Kriging
from distrel.gp.warp import warp

LEAST, GREATEST, STEP = 1, -1, 0


@dataclass(frozen=True)
class Branching:
    kind: int
    labels: tuple[int, ...]
    """The branch of each training point, numbered from 0 without gaps."""
    strength: float = 0.0
    """Of the warp `log`, which the output takes first."""

    def to_json(self) -> Json:
        return {"kind": self.kind, "labels": list(self.labels), "strength": self.strength}

    @classmethod
    def from_json(cls, data: Json) -> "Branching":
        return cls(data["kind"], tuple(data["labels"]), data.get("strength", 0.0))

    def model(self, x: Floats, y: Floats) -> "Branched":
        """Points beyond those that are labelled are left out."""
        labels = np.array(self.labels)
        x, y = x[: len(labels)], warp("log", self.strength, y)[: len(labels)]
        experts, owns = Experts(x, (self.kind or 1) * y), labels == np.unique(labels)[:, None]
        parts = [experts.kriging(own, bounded=self.kind != STEP) for own in owns]
        if self.kind == STEP:
            return Stepped(x, y, self, [*parts, sign_model(x, 0.5 - labels, y)[0]])
        return Branched(x, y, self, parts)


@dataclass(frozen=True)
class Branched:
    """Used like a `Kriging`. At each point it answers for the part that decides the sign."""

    x: Floats
    y: Floats
    branching: Branching
    parts: Sequence[Kriging]
    """The branches come first. They are negated if the greatest is meant."""
    noise: float = 0.0

    @property
    def branches(self) -> Sequence[Kriging]:
        return self.parts[: max(self.branching.labels) + 1]

    def mean(self, x: Floats) -> Floats:
        return self._sign * self._combine(np.array([part.mean(x) for part in self.parts]))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        t, std, _ = self._decide(x)
        return self._sign * t * std, std

    def join(self, parts: Floats) -> Floats:
        """The output, if the parts (first axis) had these values."""
        return np.asarray(self._sign * parts.min(axis=0))

    def span(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest output, with each part between these values."""
        return self.join(low if self._sign > 0 else high), self.join(
            high if self._sign > 0 else low
        )

    def conditioned(self, pending: Floats) -> Self:
        return replace(self, parts=[part.conditioned(pending) for part in self.parts])

    def leave_one_out(self) -> tuple[Floats, Floats]:
        mean, std = np.empty((2, len(self.y)))
        for k, branch in enumerate(self.branches):
            own = np.array(self.branching.labels) == k  # these come first, then its bounds
            mean[own], std[own] = (values[: own.sum()] for values in branch.leave_one_out())
        return self._sign * mean, std

    def errors(self, x: Floats, y: Floats) -> Floats:
        """In deviations: one branch should have come near each value, and none passed beyond it."""
        errors = self._errors(x, y)
        return np.asarray(np.maximum(np.abs(errors).min(axis=0), errors.max(axis=0)))

    def governs(self, k: int, x: Floats) -> Floats:
        """The chance that branch k gives the output at each point."""
        others = [branch.mean(x) for i, branch in enumerate(self.branches) if i != k]
        mean, std = self.branches[k].predict(x)
        return np.asarray(ndtr((np.min(others, axis=0) - mean) / std))

    @property
    def _sign(self) -> int:
        return self.branching.kind or 1

    def _combine(self, values: Floats) -> Floats:
        return np.asarray(values.min(axis=0))

    def _decide(self, x: Floats) -> tuple[Floats, Floats, Integers]:
        """The mean over the deviation, the deviation, and the part that they belong to."""
        means, stds = np.array([part.predict(x) for part in self.parts]).transpose(1, 0, 2)
        each = means / stds
        t = self._combine(each)
        deciding = np.argmax(np.abs(each) == np.abs(t), axis=0)
        return t, stds[deciding, np.arange(len(x))], deciding

    def _errors(self, x: Floats, y: Floats) -> Floats:
        means, stds = np.array([branch.predict(x) for branch in self.branches]).transpose(1, 0, 2)
        return np.asarray((self._sign * y - means) / np.maximum(stds, 1e-6))


class Stepped(Branched):
    """Two branches, and a gate that is positive where the first one holds."""

    def join(self, parts: Floats) -> Floats:
        return np.asarray(np.where(parts[2] > 0, parts[0], parts[1]))

    def span(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        possible = np.array([high[2] > 0, low[2] <= 0])
        lows, highs = np.where(possible, low[:2], np.inf), np.where(possible, high[:2], -np.inf)
        return lows.min(axis=0), highs.max(axis=0)

    def errors(self, x: Floats, y: Floats) -> Floats:
        return np.asarray(np.abs(self._errors(x, y)).min(axis=0))

    def governs(self, k: int, x: Floats) -> Floats:
        mean, std = self.parts[2].predict(x)
        return np.asarray(ndtr((1 - 2 * k) * mean / std))

    def _combine(self, values: Floats) -> Floats:
        """Continuous, with the sign of the branch that holds. Where both agree, so be it."""
        first, second, gate = values
        held = np.where(gate > 0, first, second)
        same = np.sign(held) * np.where(gate > 0, second, first)
        return np.asarray(np.sign(held) * np.minimum(np.abs(held), np.maximum(np.abs(gate), same)))
