"""From the values of a quantity to the numbers y, of size 1 at most, that emulators learn.

    y = (value - level) / scale,    or    y = asinh(asinh((value - level) / knee)) / scale

The second is for values that run away, as in a collapse: beside one of 1e20, the others would be
alike to the last digit. It is nearly linear over those, and brings any value within 6 knees.
"""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats

_FIRST, _KNEE, _RUNAWAY = 12, 20.0, 1e3
"""Tuned. The lower quartile of the first distinct sizes is the unit of the other two."""


@dataclass(frozen=True)
class Scaling:
    level: float = 0.0
    scale: float = 1.0
    knee: float = 0.0
    """Zero unless values run away."""

    def inverse(self, y: Floats) -> Floats:
        y = self.scale * y
        return self.level + (self.knee * np.sinh(np.sinh(y.clip(-6, 6))) if self.knee else y)


def scaled(values: Floats, is_margin: bool, g: Floats | None) -> tuple[Scaling, Floats]:
    """A margin keeps its zero. An output's level is the median of its latest values.

    The runs that are nearest to the limit states `g` have not run away. Without any, none has.
    """
    level = 0.0 if is_margin else float(np.median(values[-max(len(values) // 3, 1) :]))
    y, usual = values - level, 0.0
    if g is not None and g.size and (first := [*dict.fromkeys(np.abs(y[y != 0]))][:_FIRST]):
        usual = max(np.quantile(first, 0.25), np.abs(y[np.abs(g).argmin(axis=0)]).max())
    if knee := _KNEE * usual * bool(np.abs(y).max() > _RUNAWAY * usual):
        y = np.arcsinh(np.arcsinh(y.clip(-1e80 * knee, 1e80 * knee) / knee))
    scale = max(float(np.abs(y).max()), 1e-300)
    return Scaling(level, scale, knee), normalise(y) if is_margin else y / scale


def normalise(g: Floats) -> Floats:
    """Each column over its largest size. Dropping the last bits removes all trace of the unit."""
    y = g / np.maximum(np.abs(g).max(axis=0), 1e-300)
    # An output cut off at zero fails on that whole floor, where a model's sign would be chance.
    floored = (y.min(axis=0) == 0) & (np.sum(y == 0, axis=0) >= 3)
    mantissa, exponent = np.frexp(np.where(floored & (y == 0), -2e-3, y))
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**32) / 2.0**32, exponent))
