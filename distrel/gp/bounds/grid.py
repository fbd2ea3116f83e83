"""Settle signs by looking them up, where there are few variables.

Within a cell of widths h, the process differs from the multilinear blend of its corners by
E = Σ_k h_k² ∂²f/∂x_k² / 8 at most, taken at some mean of positions. A posterior mean can stray from
the prior's by at most sqrt(Σ z²) prior deviations, with the surprises z of `screen`. So

    ±μ - reach σ  >=  the blend of (±μ - reach σ) at the corners  -  sd(E) sqrt(Σ z² + reach²)

for either sign. Where that is positive at every corner, it settles the whole cell.
"""

from functools import reduce

import numpy as np
from scipy.ndimage import map_coordinates

from distrel.arrays import Floats, Integers
from distrel.gp.kernels import KERNELS
from distrel.gp.model import Kriging

MOST_VARIABLES = 3
_MARGIN = 0.1


class Grid:
    def __init__(
        self, model: Kriging, factor: float, reach: float, typical: Floats, nodes: int
    ) -> None:
        """`factor` is the square root above. The grid covers `typical` and a little more."""
        dimension = typical.shape[1]
        side = max(int(nodes ** (1 / dimension)), 2)
        low, span = typical.min(axis=0), np.ptp(typical, axis=0) + 1e-9
        self._low, self._width = low - _MARGIN * span, (1 + 2 * _MARGIN) * span / (side - 1)
        steps = np.indices((side,) * dimension).reshape(dimension, -1).T
        mean, std = model.predict(self._low + self._width * steps)
        stray = factor * float(self._width**2 @ _curvature_deviations(model)) / 8
        self._margins = [
            (sign * mean - reach * std - stray).reshape((side,) * dimension) for sign in (1, -1)
        ]
        signs = (self._margins[0] > 0).astype(np.int8) - (self._margins[1] > 0)
        for axis in range(dimension):
            before, after = np.delete(signs, -1, axis), np.delete(signs, 0, axis)
            signs = np.where(before == after, before, 0)
        self._signs = np.pad(signs, 1).astype(np.int8)  # the rim stands for all that lies outside

    def __call__(self, x: Floats) -> Integers:
        """The sign of the mean where it is sure, and else zero."""
        side, places = len(self._signs), (x.T - self._low[:, None]) / self._width[:, None]
        cells = (np.clip(place + 1, 0, side - 1).astype(np.intp) for place in places)
        signs: Integers = self._signs.take(reduce(lambda index, cell: index * side + cell, cells))
        rows = np.flatnonzero(signs == 0)
        # Outside the grid the blend is zero, which settles nothing.
        safe, failing = (map_coordinates(m, places[:, rows], order=1) > 0 for m in self._margins)
        signs[rows] = safe.astype(np.int8) - failing
        return signs


def _curvature_deviations(model: Kriging) -> Floats:
    """The prior deviation of the second derivative along each variable."""
    parameters, dimension = model.parameters, model.x.shape[1]
    squares = parameters.inputs(np.eye(dimension)) ** 2  # of each input's slope along each variable
    bend = (squares @ np.array(parameters.lengths) ** -2.0) ** 2
    rough = KERNELS[parameters.form.kernel].curvature_variance * bend
    trend = 4 * sum(parameters.trend_variances[1:]) * squares.sum(axis=1) ** 2
    return np.asarray(np.sqrt(model.variance * (rough + trend)))
