"""Correlation functions of `e = -r² / 2`, where r is the distance in units of the length scales.

One matrix product gives `e` for a whole block of points, and the kernels then work in place.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from distrel.arrays import Floats

KernelName: TypeAlias = Literal["gaussian", "matern"]


@dataclass(frozen=True)
class Kernel:
    correlate: Callable[[Floats], Floats]
    """The correlation. It overwrites its argument."""
    slope: Callable[[Floats, Floats], Floats]
    """Its derivative to `e`, given `e` and the correlation."""


def _gaussian(e: Floats) -> Floats:
    return np.exp(e, out=e)


def _gaussian_slope(e: Floats, correlation: Floats) -> Floats:
    return correlation


def _matern(e: Floats) -> Floats:
    """Matern 5/2: (1 + s + s²/3) exp(-s), with s = √5 r."""
    np.abs(e, out=e)  # rounding can leave e just above zero
    e *= 10.0
    s = np.sqrt(e)
    e *= 1 / 3
    e += s
    e += 1.0
    np.negative(s, out=s)
    e *= np.exp(s, out=s)
    return e


def _matern_slope(e: Floats, correlation: Floats) -> Floats:
    s = np.sqrt(10.0 * np.abs(e))
    return np.asarray(correlation * (5.0 + 5.0 * s) / (3.0 + s * (3.0 + s)))


KERNELS: dict[KernelName, Kernel] = {
    "gaussian": Kernel(_gaussian, _gaussian_slope),
    "matern": Kernel(_matern, _matern_slope),
}
