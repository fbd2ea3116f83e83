"""Large predictions of `model` by one compiled loop, where Numba is installed."""

import os
from functools import cache

import numpy as np

from distrel.arrays import Floats

_MOST_POINTS = 1500
"""A larger triangle outgrows the caches, and BLAS, which works on it in blocks, can be faster."""
_LEAST_CORRELATIONS = 50_000
"""NumPy takes under a millisecond for fewer, and loading Numba takes half a second."""


@cache
def available() -> bool:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return False
    try:
        import distrel.gp.numba_predict  # noqa: F401
    except (ImportError, OSError):  # A hardened system may forbid compiling.
        return False
    return True


def suits(points: int, count: int) -> bool:
    """Whether to compile a prediction at `count` points, by a model of so many `points`.

    The two ways differ by rounding, so the choice must depend on nothing that a resume changes.
    """
    return points <= _MOST_POINTS and points * count >= _LEAST_CORRELATIONS and available()


class Compiled:
    def __init__(self, kernel: str, lengths: Floats, extended: Floats, solution: Floats) -> None:
        """`extended` and `solution` are the matrices E and S of `numba_predict`."""
        self._lengths, self._matern = lengths, kernel == "matern"
        self._n, self._e, self._s = len(extended), _panels(extended), _panels(solution)
        self._signs = np.repeat([-1.0, 1.0, 0.0], [self._n, len(solution) - self._n - 1, 1])

    def __call__(self, x: Floats, variance: float | None) -> tuple[Floats, Floats]:
        """The mean and the deviation. Without a `variance`, only the mean is worth anything."""
        from distrel.gp.numba_predict import predict

        if x.shape[1:] != (dimension := len(self._lengths),):
            raise ValueError(f"The model takes points of {dimension} inputs, not {x.shape[1:]}.")
        x, first = np.require(x, float, "A"), len(self._s) - 1 if variance is None else 0
        mean, share = predict(
            x, self._lengths, self._n, self._matern, self._e, self._s, self._signs, first
        )
        return mean, np.sqrt((variance or 0.0) * np.maximum(share, 1e-14))


def _panels(matrix: Floats) -> Floats:
    """(panels, columns, `ROWS`), with zeros to make whole tiles."""
    from distrel.gp.numba_predict import COLUMNS, ROWS

    padded = np.pad(matrix, [(0, -len(matrix) % ROWS), (0, -matrix.shape[1] % COLUMNS)])
    return np.ascontiguousarray(padded.reshape(-1, ROWS, padded.shape[1]).transpose(0, 2, 1))
