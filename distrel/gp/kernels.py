"""Correlation functions of `e = -r² / 2`, where r is the distance in units of the length scales.

One matrix product gives `e` for a whole block of points, and the kernels then work in place.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from distrel.arrays import Floats

KernelName: TypeAlias = Literal["gaussian", "matern"]
_LOG2_E = float(np.log2(np.e))  # exp2 is a quarter faster than exp


@dataclass(frozen=True)
class Kernel:
    gain: float
    finish: Callable[[Floats], Floats]
    """The correlation, from `gain * e`, which it overwrites. The gain can ride in the product."""
    slope: Callable[[Floats, Floats], Floats]
    """The correlation's derivative to `e`, given `e` and the correlation."""
    bend: Callable[[Floats, Floats], Floats]
    """Its second derivative, likewise."""
    curvature_variance: float
    """The variance of the process's second derivative, at unit length scale."""
    rest: tuple[float, float]
    """(c, p): the process leaves its second-order Taylor polynomial by a deviation below c rᵖ."""

    def correlate(self, e: Floats) -> Floats:
        return self.finish(self.gain * e)


def _gaussian(power: Floats) -> Floats:
    return np.exp2(power, out=power)


def _gaussian_slope(e: Floats, correlation: Floats) -> Floats:
    return correlation


def _matern(square: Floats) -> Floats:
    """Matern 5/2: (1 + s + s²/3) exp(-s), from s² = 5 r²."""
    s = np.sqrt(np.abs(square, out=square))  # rounding can leave it just below zero
    square *= 1 / 3
    square += s
    square += 1.0
    s *= -_LOG2_E
    square *= np.exp2(s, out=s)
    return square


def _matern_slope(e: Floats, correlation: Floats) -> Floats:
    s = np.sqrt(10.0 * np.abs(e))
    return np.asarray(correlation * (5.0 + 5.0 * s) / (3.0 + s * (3.0 + s)))


def _matern_bend(e: Floats, correlation: Floats) -> Floats:
    s = np.sqrt(10.0 * np.abs(e))
    return np.asarray(correlation * 25.0 / (3.0 + s * (3.0 + s)))


KERNELS: dict[KernelName, Kernel] = {
    "gaussian": Kernel(
        _LOG2_E, _gaussian, _gaussian_slope, _gaussian_slope, 3.0, (15**0.5 / 6, 3.0)
    ),
    "matern": Kernel(-10.0, _matern, _matern_slope, _matern_bend, 25.0, (15**0.5, 2.5)),
}
