"""An output made of smooth branches f_k: y = min f_k, y = max f_k, or one or the other by a gate.

The least or greatest has kinks: a peak stress that moves from one spot to another, or the worst of
some margins. A switch between two has a step, as when a contact opens. One stationary process needs
very many points to follow either, and smooths away a branch of which it has seen little.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Json
from distrel.emulators.base import Emulator
from distrel.emulators.branches.experts import Experts
from distrel.emulators.classifier import hidden_process, revealed_by_sign
from distrel.gp.warp import Warp
from distrel.problem.formulas.arithmetic import Range

LEAST, GREATEST, STEP = 1, -1, 0


@dataclass(frozen=True)
class Branching:
    """A division of the training points."""

    kind: int
    labels: tuple[int, ...]
    """The branch of each point, numbered from 0 without gaps; -1 for one that is left out."""
    strength: float = 0.0
    """Of the warp `log`, which the output takes first."""

    def to_json(self) -> Json:
        return {"kind": self.kind, "labels": list(self.labels), "strength": self.strength}

    @classmethod
    def from_json(cls, data: Json) -> "Branching":
        return cls(data["kind"], tuple(data["labels"]), data.get("strength", 0.0))

    def emulator(self, x: Floats, y: Floats) -> "Branched":
        """Points beyond those that are labelled are left out."""
        labels, warp = np.array(self.labels), Warp.of("log", self.strength, y)
        rows = np.flatnonzero(labels >= 0)
        x, y, labels = x[rows], warp(y)[rows], labels[rows]
        experts, owns = Experts(x, (self.kind or 1) * y), labels == np.unique(labels)[:, None]
        branches = [experts.kriging(own, bounded=self.kind != STEP) for own in owns]
        if self.kind == STEP:
            return Stepped([*branches, hidden_process(x, 0.5 - labels, y)[0]], warp, branching=self)
        return Branched(branches, warp, branching=self)


@dataclass(frozen=True)
class Branched(Emulator):
    """The least of its processes, which are negated if the greatest is meant."""

    branching: Branching = field(kw_only=True)

    def state(self) -> Json:
        return {"branching": self.branching.to_json()}

    def mean(self, x: Floats) -> Floats:
        return self._sign * self._combine(np.array([each.mean(x) for each in self.processes]))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """At each point it answers for the process that decides the sign."""
        means, stds = np.array([each.predict(x) for each in self.processes]).transpose(1, 0, 2)
        ratios = means / stds
        t = self._combine(ratios)
        std = stds[np.argmax(np.abs(ratios) == np.abs(t), axis=0), np.arange(len(x))]
        return self._sign * t * std, self.inflation * std

    def leave_one_out(self) -> tuple[Floats, Floats, Floats]:
        labels = np.array(self.branching.labels)
        table = np.empty((3, len(labels)))
        for k, process in enumerate(self.processes[: labels.max() + 1]):
            # A process has its own points first, and then its bounds.
            columns = np.array([process.y, *process.leave_one_out()])
            table[:, labels == k] = columns[:, : np.sum(labels == k)]
        table = table[:, labels >= 0]
        return self._sign * table[0], self._sign * table[1], self.inflation * table[2]

    def revealed(self, process: int, x: Floats) -> Floats:
        """The chance that this branch gives the output."""
        others = [each.mean(x) for k, each in enumerate(self.processes) if k != process]
        mean, std = self.processes[process].predict(x)
        return np.asarray(ndtr((np.min(others, axis=0) - mean) / std))

    def value(self, f: Floats) -> Floats:
        return self._unscaled(self._sign * f.min(axis=0))

    def span(self, f: Floats, reach: Floats) -> Range:
        return super().span(f, self._sign * reach)

    @property
    def branches(self) -> Sequence[Emulator]:
        return [replace(self, processes=[each]) for each in self.processes if not self.has_step]

    def errors(self, x: Floats, y: Floats) -> Floats:
        """How far it is off, in deviations: one branch should be near y, and none beyond it."""
        errors = self.residuals(x, y)
        nearest: Floats = np.abs(errors).min(axis=0)
        return nearest if self.has_step else np.maximum(nearest, errors.max(axis=0))

    def residuals(self, x: Floats, y: Floats) -> Floats:
        """Of each branch at each point, in its deviations."""
        branches = self.processes[: max(self.branching.labels) + 1]
        means, stds = np.array([each.predict(x) for each in branches]).transpose(1, 0, 2)
        return np.asarray((self._sign * y - means) / np.maximum(stds, 1e-6))

    @property
    def _sign(self) -> int:
        return self.branching.kind or 1

    def _combine(self, f: Floats) -> Floats:
        return np.asarray(f.min(axis=0))


class Stepped(Branched):
    """Two branches, and a classifier's hidden function that is positive where the first holds."""

    has_step: ClassVar[bool] = True

    def revealed(self, process: int, x: Floats) -> Floats:
        mean, std = self.processes[2].predict(x)
        if process == 2:
            return revealed_by_sign(mean, self.inflation * std)
        return np.asarray(ndtr((1 - 2 * process) * mean / std))

    def value(self, f: Floats) -> Floats:
        return self._unscaled(np.where(f[2] > 0, f[0], f[1]))

    def span(self, f: Floats, reach: Floats) -> Range:
        low, high = f - reach, f + reach
        possible = np.array([high[2] > 0, low[2] <= 0])
        lows, highs = np.where(possible, low[:2], np.inf), np.where(possible, high[:2], -np.inf)
        return self._unscaled(lows.min(axis=0)), self._unscaled(highs.max(axis=0))

    def _combine(self, f: Floats) -> Floats:
        """Continuous, and with the sign of the branch that holds, or of both if they agree."""
        first, second, gate = f
        held = np.where(gate > 0, first, second)
        same = np.sign(held) * np.where(gate > 0, second, first)
        return np.asarray(np.sign(held) * np.minimum(np.abs(held), np.maximum(np.abs(gate), same)))
