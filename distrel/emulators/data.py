"""The training data of one quantity, in a form that does not depend on its unit."""

from dataclasses import dataclass, replace

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.emulators.transforms import Transform
from distrel.emulators.tuning import TUNING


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


def scaled(values: Floats, is_margin: bool) -> tuple[float, float, Floats]:
    """The level, the scale and y = (values - level) / scale, which is at most 1 in size.

    A margin keeps its zero. An output gets the median of its latest values, which lie near failure.
    """
    level = 0.0 if is_margin else float(np.median(values[-max(len(values) // 3, 1) :]))
    offsets = values - level
    scale = max(float(np.abs(offsets).max()), 1e-300)
    return level, scale, normalise(offsets) if is_margin else offsets / scale


def normalise(g: Floats) -> Floats:
    """Each column over its largest size. Dropping the last bits removes all trace of the unit."""
    y = g / np.maximum(np.abs(g).max(axis=0), 1e-300)
    # An output cut off at zero fails on that whole floor, where a model's sign would be chance.
    floored = (y.min(axis=0) == 0) & (np.sum(y == 0, axis=0) >= 3)
    mantissa, exponent = np.frexp(np.where(floored & (y == 0), -2e-3, y))
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**32) / 2.0**32, exponent))
