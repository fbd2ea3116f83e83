"""Increasing maps of the output that keep zero, and so failure, where it is.

`log` straightens a skewed output, such as a limit minus a product of random factors. `asinh`
flattens large values on both sides, such as those beyond a jump. `square` rounds off the tip of a
cone, such as a limit minus the size of a vector. Each has one strength, and is divided by the
geometric mean of its slope so that likelihoods compare (Box and Cox 1964).
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from distrel.arrays import Floats

WarpName: TypeAlias = Literal["none", "log", "asinh", "square"]
_LARGEST_POWER = 30.0
"""Far from its data a model can predict anything, and the inverse must stay finite."""


@dataclass(frozen=True)
class Warp:
    name: WarpName = "none"
    bend: float = 0.0
    gain: float = 1.0

    @classmethod
    def of(cls, name: WarpName, strength: float, y: Floats) -> "Warp":
        ordered = np.sort(y)
        low, high = min(ordered[0], 0.0), max(ordered[-1], 0.0)
        if name == "none" or low == high or abs(strength) < 1e-9:
            return cls()
        # The slope at an extreme value can grow without bound, and the likelihood with it. So each
        # value takes the slope midway between its neighbours (after Cheng and Iles 1987).
        below = ordered.take(ordered.searchsorted(ordered) - 1, mode="clip")
        middle = (below + ordered.take(ordered.searchsorted(ordered, "right"), mode="clip")) / 2
        if name == "asinh":
            bend = np.sinh(strength) / (high - low)
            log_slope = -0.5 * np.log1p((bend * middle) ** 2).sum()
        else:
            # The slopes at the two ends of the data differ by the factor exp(strength).
            bend = np.expm1(strength) / (high - low)
            bend /= 1.0 - bend * low
            log_slope = np.log1p(bend * middle).sum() * (-1 if name == "log" else 1)
        return cls(name, float(bend), float(np.exp(-log_slope / len(y))))

    def __call__(self, y: Floats) -> Floats:
        match self.name:
            case "none":
                return y
            case "log":
                return np.asarray(np.log1p(self.bend * y) * (self.gain / self.bend))
            case "asinh":
                return np.asarray(np.arcsinh(self.bend * y) * (self.gain / self.bend))
            case "square":
                return self.gain * (y + 0.5 * self.bend * y**2)

    def inverse(self, warped: Floats) -> Floats:
        if self.name == "none":
            return warped
        power = warped * (self.bend / self.gain)
        if self.name == "square":  # nothing lies beyond the cone's tip
            return np.asarray((np.sqrt(np.maximum(1 + 2 * power, 0.0)) - 1) / self.bend)
        undo = np.expm1 if self.name == "log" else np.sinh
        return np.asarray(undo(power.clip(-_LARGEST_POWER, _LARGEST_POWER)) / self.bend)


def strength_of_logarithm(origin: float, y: Floats) -> float:
    """At which the warp `log` is the logarithm of the distance from `origin`; 0 if none is."""
    low, high = min(y.min(), 0.0) - origin, max(y.max(), 0.0) - origin
    return 0.0 if low <= 0 <= high else float(np.clip(np.log(high / low), -12.0, 12.0))


def warp(name: WarpName, strength: float, y: Floats) -> Floats:
    return Warp.of(name, strength, y)(y)
