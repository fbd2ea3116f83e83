"""Increasing maps of the output that keep zero, and so failure, where it is.

`log` straightens a skewed output, such as a limit minus a product of random factors. `asinh`
flattens large values on both sides, such as those beyond a jump. `square` rounds off the tip of a
cone, such as a limit minus the size of a vector. Each has one strength, and is divided by the
geometric mean of its slope so that likelihoods compare (Box and Cox 1964).
"""

from typing import Literal, TypeAlias

import numpy as np

from distrel.arrays import Floats

WarpName: TypeAlias = Literal["none", "log", "asinh", "square"]


def warp(name: WarpName, strength: float, y: Floats) -> Floats:
    low, high = min(y.min(), 0.0), max(y.max(), 0.0)
    if name == "none" or low == high or abs(strength) < 1e-9:
        return y
    # The slope at an extreme value can grow without bound, and the likelihood with it. So each
    # value takes the slope midway between its neighbours (after Cheng and Iles 1987).
    levels = np.unique(y)
    place = np.searchsorted(levels, y)
    middle = (levels[np.maximum(place - 1, 0)] + levels[np.minimum(place + 1, len(levels) - 1)]) / 2
    if name == "asinh":
        bend = np.sinh(strength) / (high - low)
        values, log_slope = np.arcsinh(bend * y) / bend, -0.5 * np.log1p((bend * middle) ** 2)
    else:
        # The slopes at the two ends of the data differ by the factor exp(strength).
        bend = np.expm1(strength) / (high - low)
        bend /= 1.0 - bend * low
        if name == "log":
            values, log_slope = np.log1p(bend * y) / bend, -np.log1p(bend * middle)
        else:
            values, log_slope = y + 0.5 * bend * y**2, np.log1p(bend * middle)
    return np.asarray(values * np.exp(-log_slope.mean()))
