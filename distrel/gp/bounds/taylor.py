"""Bound a prediction by two quadratic forms, where the length scales are long.

About a centre, the process is its Taylor polynomial of second order, vᵀBv, plus a rest. Here v is
a constant and then the offset from the centre. The trend is a polynomial and leaves no rest, and
the kernel bounds the rest's prior deviation ρ by a power of the distance r. As in `screen`, the
rest can move μ ± reach σ by at most ρ sqrt(Σ z² + reach²), the sum over all points. So μ ± reach σ
lies within

    vᵀ A v  ±  (reach |v| sqrt(vᵀ C v) + ρ sqrt(Σ z² + reach²))

where A is the posterior mean of B, and C that of (B - A)². One quadratic form vᵀWv bounds the
bracket, and one change of basis makes both A and W sums of squares. A point then costs a small
product in single precision, whose rounding the bound includes, and no exponential.
"""

import numpy as np
from scipy.linalg import eigh

from distrel.arrays import Floats
from distrel.gp.kernels import KERNELS
from distrel.gp.model import Kriging

_BLOCK_NUMBERS = 60_000
_MOST_NUMBERS = 3_000_000
_LEAST_VARIANCE = 1e-12
"""Over σ². It covers the rounding of the model's own variance."""


def affordable(model: Kriging, count: int) -> bool:
    """Setting up takes the time and memory of predicting a point for each entry of B."""
    if model.parameters.planes:  # their trend is no polynomial
        return False
    entries = (int(model.x.shape[1]) + 1) ** 2
    return 20 * entries <= count and entries * (len(model.x) + len(model.beta)) <= _MOST_NUMBERS


class TaylorBound:
    def __init__(
        self, model: Kriging, factor: float, reach: float, typical: Floats, margins: Floats
    ) -> None:
        """`factor` is the second square root above. The bound is made tight at those `typical`
        points whose `margins` are nearest to zero."""
        near = typical[np.argsort(np.abs(margins))[: len(typical) // 4 + 1]]
        size, centre = typical.shape[1] + 1, near.mean(axis=0)
        # With z = (1, x): z = frame v, and the entries of v are of like size.
        frame = np.diag(np.r_[size**-0.5, typical.std(axis=0) + 1e-3])
        frame[1:, 0] = frame[0, 0] * centre
        unframe = np.linalg.inv(frame)
        v = unframe @ np.vstack([np.ones(len(near)), near.T])

        def usual(form: Floats) -> float:
            return float(np.quantile(np.sum(v * (form @ v), axis=0), 0.75)) + 1e-300

        mean, square, distance = _polynomial(model, frame, centre)
        identity = np.eye(size)
        balance = np.sqrt(usual(square) / usual(identity))  # ab <= (t a² + b² / t) / 2 for any t
        width = reach * (balance * identity + square / balance) / 2
        width += (8e-16 * np.abs(model.alpha).sum() + 1e-9 * np.abs(mean).max()) * identity

        # Up to some radius, the rest is below a multiple of r². Beyond it, W is above `_unit`, and
        # the rest outgrows it by at most sqrt(W / `_unit`).
        rest, power = KERNELS[model.parameters.form.kernel].rest
        rest *= factor * np.sqrt(model.variance)
        self._unit = usual(width) + rest * usual(distance) ** (power / 2)
        width = width / self._unit + (rest / self._unit) ** (2 / power) * distance
        width += 1e-12 * np.trace(width) * identity

        values, vectors = eigh(mean / self._unit, width)
        axes = vectors.T @ width @ unframe
        weights = np.array([values, 1.0 + _rounding(axes, values)])
        self._axes, self._weights = axes.astype(np.float32), weights.astype(np.float32)

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The middle and the half width of a range that holds μ ± reach σ."""
        step = max(min(_BLOCK_NUMBERS // len(self._axes), len(x)), 1)
        z, y = np.empty((2, len(self._axes), step), dtype=np.float32)
        z[0], forms = 1.0, np.empty((2, len(x)), dtype=np.float32)
        for start in range(0, len(x), step):
            rows = min(step, len(x) - start)
            z[1:, :rows] = x[start : start + rows].T
            along = np.matmul(self._axes, z[:, :rows], out=y[:, :rows])
            np.matmul(self._weights, np.square(along, out=along), out=forms[:, start:][:, :rows])
        middle, half = np.multiply(forms, self._unit, dtype=float)
        half *= np.sqrt(np.maximum(forms[1], 1.0))
        return middle, half


def _polynomial(model: Kriging, frame: Floats, centre: Floats) -> tuple[Floats, Floats, Floats]:
    """A, C, and the form that gives r²."""
    parameters, kernel = model.parameters, KERNELS[model.parameters.form.kernel]
    lengths, one = np.array(parameters.lengths), frame[0]
    inputs = parameters.inputs(frame[1:].T).T  # each row, like `one`, is a linear form in v
    steps = inputs / lengths[:, None]
    steps[:, 0] = 0.0
    distance, constant = steps.T @ steps, np.outer(one, one)

    def products(a: Floats, b: Floats) -> Floats:
        outer = a[..., :, None] * b[..., None, :]
        return (outer + outer.swapaxes(-1, -2)) / 2

    # The Taylor polynomials of the correlations with the training points, and the trend's terms.
    offsets = parameters.inputs(model.x - centre) / lengths
    e, pulls = -0.5 * np.sum(offsets**2, axis=1)[:, None, None], offsets @ steps
    k = kernel.correlate(e)
    correlations = k * constant + kernel.slope(e, k) * (products(pulls, one) - distance / 2)
    correlations += kernel.bend(e, k) / 2 * products(pulls, pulls)
    squares = products(inputs, inputs)
    terms = np.concatenate([[constant], products(inputs, one), squares, [squares.sum(axis=0)]])
    features = np.concatenate([correlations, terms[: len(model.beta)], [0 * constant]])
    known, trend, mean = model.solve(features.reshape(len(features), -1))

    # The prior mean of B², from the variances of the value, the gradient and the Hessian.
    slope, total = kernel.slope(np.zeros(1), np.ones(1)), np.trace(distance)
    square = (one @ one) * constant + slope / 4 * (total * constant + (one @ one) * distance)
    square += kernel.curvature_variance / 12 * (2 * distance @ distance + total * distance)
    known, trend = known.reshape(-1, len(one)), trend.reshape(-1, len(one))
    values, vectors = np.linalg.eigh(square - known.T @ known + trend.T @ trend)
    square = model.variance * (vectors * (np.abs(values) + _LEAST_VARIANCE)) @ vectors.T
    return mean.reshape(frame.shape), square, distance


def _rounding(axes: Floats, values: Floats) -> Floats:
    """Weights of the squares of y = axes z whose sum bounds the rounding of both forms.

    Each y is off by at most γ |axis| |z| (Higham's γ, of a dot product), and |z|² is bounded by
    Gershgorin's circles.
    """
    gamma, inverse = (len(axes) + 3) * 2.0**-24, np.linalg.inv(axes)
    error = 4 * gamma * (np.abs(values) + 1.0) @ np.sum(axes**2, axis=1)
    return np.asarray(error * np.abs(inverse.T @ inverse).sum(axis=1))
