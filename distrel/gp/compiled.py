"""The prediction of `model` as one compiled loop, where llvmlite is installed.

A vector of points goes all the way from coordinates to mean and deviation within the processor's
first cache, in double precision. A point gets the same bits whatever other points come with it.

Both matrices are stored as panels of `_ROWS` rows, column by column, so that the sums of a panel
stay in registers. Rows of zeros in front make up the number.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from distrel.arrays import Floats
from distrel.gp.kernels import KERNELS, KernelName
from distrel.gp.lanes import ADDRESS, WHOLE, Program, Value, processor

_ROWS = 6
_BLOCK_NUMBERS = 60_000
_MOST_POINTS = 1500
"""A larger triangle outgrows the caches, and BLAS, which works on it in blocks, can be faster."""
_LEAST_POWER = -300.0
"""Of two. A smaller correlation changes nothing, and its square could be a slow subnormal."""


def available() -> bool:
    return processor() is not None


def suits(points: int) -> bool:
    return points <= _MOST_POINTS and available()


class Compiled:
    def __init__(
        self, kernel: KernelName, scaled: Floats, lengths: Floats, solution: Floats
    ) -> None:
        """`scaled` holds the training points over the `lengths`; `solution` is the triangle."""
        self._kernel, self._points, gain = kernel, len(scaled), KERNELS[kernel].gain
        self._squares = -0.5 * gain / lengths**2
        exponents = gain * np.column_stack([-0.5 * np.sum(scaled**2, axis=1), scaled / lengths])
        self._exponents = _panels(exponents).ravel()
        # A panel of the triangle stops at the diagonal, and is followed by its rows' signs in the
        # variance. The last row is the mean.
        size = len(solution)
        signs = np.repeat([-1.0, 1.0, 0.0], [len(scaled), size - len(scaled) - 1, 1])
        widths = range((size - 1) % _ROWS + 1, size + 1, _ROWS)
        parts = zip(_panels(solution), widths, _panels(signs[:, None]), strict=True)
        self._triangle = np.concatenate([a for p, w, s in parts for a in (p[:w], s)]).ravel()
        self._widths = widths

    def __call__(self, x: Floats, variance: float | None) -> tuple[Floats, Floats]:
        """The mean and the deviation. Without a `variance`, only the mean is worth anything."""
        run, lanes = _function(self._kernel)
        dimension, padding, widths = len(self._squares), -self._points % _ROWS, self._widths
        if x.shape[1:] != (dimension,):
            raise ValueError(f"The model takes points of {dimension} inputs, not {x.shape[1:]}.")
        triangle = self._triangle
        if variance is None:
            widths, triangle = widths[-1:], triangle[-_ROWS * (widths[-1] + 1) :]
        vectors = min(max(_BLOCK_NUMBERS // (lanes * (dimension + 1)), 1), len(x) // lanes + 1)
        block, results = np.zeros((dimension, vectors * lanes)), np.empty((2, len(x) + lanes))
        features = _aligned((padding + self._points + 2 * dimension + 3) * lanes)
        constants = np.concatenate([[variance or 0.0], self._squares])
        arrays = (block, constants, self._exponents, triangle, features)
        sizes = (vectors, dimension, (padding + self._points) // _ROWS, padding)
        shared = (*(a.ctypes.data for a in arrays), *sizes, widths[0], len(widths))
        for start in range(0, len(x), vectors * lanes):
            part = x[start : start + vectors * lanes]
            block[:, : len(part)] = part.T
            run(*(row[start:].ctypes.data for row in results), *shared, -(-len(part) // lanes))
        return results[0, : len(x)], results[1, : len(x)]


def _panels(matrix: Floats) -> Floats:
    """(panels, columns, `_ROWS`)."""
    padded = np.concatenate([np.zeros((-len(matrix) % _ROWS, matrix.shape[1])), matrix])
    return padded.reshape(-1, _ROWS, matrix.shape[1]).transpose(0, 2, 1)


def _aligned(size: int) -> Floats:
    """Zeros that begin on a line of the cache."""
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


@cache
def _function(kernel: KernelName) -> tuple[Callable[..., None], int]:
    llvm, lanes = processor() or (None, 0)
    program = Program(lanes, [ADDRESS] * 7 + [WHOLE] * 7)
    means, deviations, block, constants, exponents, triangle, features = program.arguments[:7]
    stride, dimension, groups, padding, first_width, panels, vectors = program.arguments[7:]
    trend = features + groups * (_ROWS * lanes)

    def product(panel: Value, columns: Value, width: Value, start: Value | float) -> list[Value]:
        def step(j: Value, *sums: Value) -> list[Value]:
            column, entries = columns[j], panel + j * _ROWS
            return [total + (entries + i).spread() * column for i, total in enumerate(sums)]

        return program.loop(width, step, *[start] * _ROWS)

    def predict(vector: Value) -> None:
        def terms(k: Value, total: Value, norm: Value) -> list[Value]:
            """Those of a quadratic trend, with which those of the other trends begin."""
            x = block[k * stride + vector]
            trend[k + 1], trend[k + 1 + dimension] = x, (square := x * x)
            return [total + square, norm + square * (constants + 1 + k).spread()]

        def correlate(group: Value) -> None:
            panel = exponents + group * (dimension + 1) * _ROWS
            for i, exponent in enumerate(product(panel, trend, dimension + 1, norm)):
                features[group * _ROWS + i] = _FINISHES[kernel](exponent)

        def solve(index: Value, panel: Value, share: Value) -> list[Value]:
            width = first_width + index * _ROWS
            rows = product(panel, features + padding * lanes, width, 0.0)
            signs, means[vector] = panel + width * _ROWS, rows[-1]
            for i, row in enumerate(rows):
                share += (signs + i).spread() * row * row
            return [signs + _ROWS, share]

        trend[dimension * 2 + 1], norm = program.loop(dimension, terms, 0.0, 0.0)
        program.loop(groups, correlate)
        _, share = program.loop(panels, solve, triangle, 1.0)
        deviations[vector] = (share.at_least(1e-14) * constants.spread()).call("sqrt")

    trend[0] = 1.0
    program.loop(vectors, predict)
    return program.compile(llvm), lanes


def _exp2(power: Value) -> Value:
    whole, fraction = power.at_least(_LEAST_POWER).power_of_two()
    *rest, total = map(power.program.constant, _series())
    for coefficient in reversed(rest):
        total = total * fraction + coefficient
    return total * whole


@cache
def _series() -> list[float]:
    """Of 2ˣ, to 2e-17 within ±1/2: Taylor's, with two terms traded for Chebyshev's lower ones."""
    series = np.array([math.log(2) ** k / math.factorial(k) for k in range(14)])
    for degree in (13, 12):
        wave = Chebyshev.basis(degree, [-0.5, 0.5]).convert(kind=Polynomial).coef
        series = (series - series[-1] / wave[-1] * wave)[:-1]
    return list(series)


def _matern(square: Value) -> Value:
    square = square.call("fabs")
    s = square.call("sqrt")
    return (square * (1 / 3) + s + 1.0) * _exp2(s * -math.log2(math.e))


_FINISHES = {"gaussian": _exp2, "matern": _matern}
"""As in `kernels`."""
