"""The interface of a family of emulators: the data it gets, and the evidence by which it competes.

The common scale is the loss of `gp.likelihood`: minus the log of the restricted likelihood times
the prior of the hyperparameters. A family's lead is the loss to beat less its own, so it is a log
Bayes factor. A family takes off a handicap for freedom that its loss does not pay for.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from distrel.arrays import Floats, Integers, Rng
from distrel.emulators.base import Emulator
from distrel.emulators.transforms import Transform
from distrel.emulators.tuning import TUNING
from distrel.gp.hyperparameters import Hyperparameters


@dataclass(frozen=True)
class TrainingData:
    inputs: dict[Transform, Floats]
    """The points (n, k), in each transform on offer."""
    y: Floats
    """(n,), scaled but not yet warped."""
    natural: float = 0.0
    """The strength at which the warp `log` takes the logarithm of the model's own output."""
    is_margin: bool = True
    """Whether its sign is all that matters."""

    def take(self, rows: Integers | slice) -> "TrainingData":
        return replace(self, inputs={k: x[rows] for k, x in self.inputs.items()}, y=self.y[rows])

    def thinned(self) -> "TrainingData":
        """The points to which hyperparameters are fitted: all, or some from every round."""
        return self.take(evenly(len(self.y), TUNING.fitted_points))


def evenly(count: int, most: int) -> Integers:
    """All of `count` rows, or `most` of them evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


@dataclass(frozen=True)
class Candidate:
    """A family's best fit so far."""

    state: Any
    """What `Family.build` takes. Campaigns store it as JSON."""
    transform: Transform
    lead: float = 0.0


@dataclass(frozen=True)
class Comparison:
    """What a family is fitted to in one round, and what it must beat."""

    data: TrainingData
    baseline: Hyperparameters
    """Of plain Kriging, just fitted in this `transform`."""
    transform: Transform
    loss: float
    """That of the best emulator of the earlier stages."""
    candidates: Mapping[str, Candidate]
    """Those of the other families, by name."""
    thorough: bool
    """The data have grown enough for a search from new starts."""
    matters: bool
    """The quantity's errors could change Pf."""
    inflation: float
    rng: Rng

    def lead_of(self, name: str) -> float:
        return self.candidates[name].lead if name in self.candidates else -np.inf


class Family(ABC):
    name: ClassVar[str]
    key: ClassVar[str]
    """Under which its emulators describe their state."""
    restless: ClassVar[bool] = False
    """Its search gains from every new try, so it stays frequent while the family leads."""

    @abstractmethod
    def fit(self, comparison: Comparison, last: Candidate | None) -> Candidate | None:
        """Called when the comparison is thorough, and in between while `last` contends."""

    @abstractmethod
    def build(self, x: Floats, y: Floats, state: Any) -> Emulator:
        """The emulator of these data. It must depend on nothing else, for reports rebuild it."""

    def contends(self, last: Candidate, matters: bool) -> bool:
        """Whether it is to be fitted again in every round."""
        return last.lead > 0

    def forecast_errors(self, data: TrainingData, last: Candidate, known: int) -> Floats:
        """How far the emulator of the first `known` points is off at the rest, in deviations."""
        x, y = data.inputs[last.transform], data.y
        emulator = self.build(x[:known], y[:known], last.state)
        mean, std = emulator.predict(emulator.features(x[known:]))
        return np.asarray((emulator.warp(y[known:]) - mean) / np.hypot(std, emulator.noise))
