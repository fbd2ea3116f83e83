"""The Kriging prediction for Numba, which `compiled` imports only once it is needed.

With n training points in d inputs, a point has the features φ = (k, f): its n correlations, and
its trend terms. With the matrices E and S, and the signs s, that `compiled` prepares,

    k     = correlation(E (a, -|a|²/2, 1)),    where a is x over the length scales
    z     = S φ
    mean  = the last of z
    share = 1 + Σ sᵢ zᵢ²,    which is the variance over σ²

The innermost loops run over a block of points, so the compiler turns them into vector
instructions. No sum is reordered, so a point's result does not depend on its neighbours.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import boolean, float64, int64, njit, types

from distrel.arrays import Floats

ROWS, COLUMNS = 4, 3
"""A tile of a matrix. With three features and a sum, it fills the 16 vector registers of AVX2."""
_BLOCK = 64
_LEAST_POWER = -300.0
"""Of two. A smaller correlation changes nothing, and its square could be a slow subnormal."""
_ROUNDER = 1.5 * 2.0**52 + 1023
"""Adding it rounds to a whole number, whose power of two has the sum's last bits as exponent."""
_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in reversed(range(14)))
"""Taylor's series of 2ˣ, to 1e-17 within ±1/2."""
_LOG2_E = math.log2(math.e)
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}

Function = TypeVar("Function", bound=Callable[..., Any])


def _inlined(function: Function) -> Function:
    return cast(Function, njit(forceinline=True, **_OPTIONS)(function))


@_inlined
def exp2(power: float) -> float:
    """2 to a power below 1023. The C library's takes one number at a time."""
    power = _LEAST_POWER if power < _LEAST_POWER else power
    rounded = power + _ROUNDER
    whole = np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64)
    fraction, even, odd = power - (rounded - _ROUNDER), 0.0, 0.0
    for i in range(0, len(_SERIES), 2):  # Two sums by Horner's rule, which the processor overlaps.
        odd, even = odd * fraction**2 + _SERIES[i], even * fraction**2 + _SERIES[i + 1]
    return float(whole * (even + odd * fraction))


@_inlined
def _matern(square: float) -> float:
    s = math.sqrt(abs(square))
    return (1.0 + s + abs(square) * (1 / 3)) * exp2(-_LOG2_E * s)


@_inlined
def _product(rows: Floats, width: int, vectors: Floats, z: Floats) -> None:
    """z = the first `width` columns of `ROWS` rows of a matrix, times a block of vectors."""
    for r in range(ROWS):
        for p in range(_BLOCK):
            z[r, p] = 0.0
    for tile in range((width + COLUMNS - 1) // COLUMNS):
        for p in range(_BLOCK):
            for r in range(ROWS):
                total = z[r, p]
                for c in range(COLUMNS):
                    total += rows[tile * COLUMNS + c, r] * vectors[tile * COLUMNS + c, p]
                z[r, p] = total


def _predict(
    x: Floats,
    lengths: Floats,
    n: int,
    matern: bool,
    e: Floats,
    s: Floats,
    signs: Floats,
    first: int,
) -> Floats:
    """The mean and the share, (2, points), from the panels of S from `first` on."""
    count, d = x.shape
    size, results = len(signs), np.empty((2, count))
    extended, z = np.zeros((e.shape[1], _BLOCK)), np.empty((ROWS, _BLOCK))
    features, share = np.zeros((n + 2 * d + 2 + COLUMNS, _BLOCK)), np.empty(_BLOCK)
    extended[d + 1], features[n] = 1.0, 1.0
    for start in range(0, count, _BLOCK):
        points = x[start : start + _BLOCK]
        # The terms of a quadratic trend, with which those of the other trends begin.
        norm, total = extended[d], features[n + 1 + 2 * d]
        norm[:], total[:], share[:] = 0.0, 0.0, 1.0
        for j in range(d):
            linear, square, scaled = features[n + 1 + j], features[n + 1 + d + j], extended[j]
            inverse = 1.0 / lengths[j]
            for p in range(len(points)):
                linear[p] = points[p, j]
            for p in range(_BLOCK):
                square[p], scaled[p] = linear[p] ** 2, linear[p] * inverse
                total[p] += square[p]
                norm[p] -= 0.5 * scaled[p] ** 2
        for panel in range(len(e)):
            _product(e[panel], d + 2, extended, z)
            for r in range(min(ROWS, n - panel * ROWS)):
                k = features[panel * ROWS + r]
                for p in range(_BLOCK):
                    k[p] = _matern(z[r, p]) if matern else exp2(z[r, p])
        for panel in range(first, len(s)):
            _product(s[panel], min((panel + 1) * ROWS, size), features, z)  # S is lower triangular
            for r in range(min(ROWS, size - panel * ROWS)):
                sign = signs[panel * ROWS + r]
                for p in range(_BLOCK):
                    share[p] += sign * z[r, p] ** 2
        for p in range(len(points)):
            results[0, start + p], results[1, start + p] = z[(size - 1) % ROWS, p], share[p]
    return results


_POINTS = types.Array(float64, 2, "A", readonly=True)
_VECTOR, _PANELS = float64[::1], float64[:, :, ::1]
_SIGNATURE = (_POINTS, _VECTOR, int64, boolean, _PANELS, _PANELS, _VECTOR, int64)
try:
    predict = njit(_SIGNATURE, cache=True, **_OPTIONS)(_predict)
except Exception:  # The cache has no folder that can be written, or is damaged.
    predict = njit(_SIGNATURE, **_OPTIONS)(_predict)
