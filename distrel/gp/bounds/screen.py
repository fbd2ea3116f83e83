"""Settle the sign of a prediction without computing it in full, where a bound is enough.

A `Grid` or a `TaylorBound`, which cost no exponential, goes first. Both rest on this: with z the
standardised surprises of the training points, the posterior mean and `reach` deviations can stray
from the prior by at most sqrt(Σ z² + reach²) prior deviations (Cauchy-Schwarz).

For what they leave, the mean is exact, and the deviation is bounded by that of a model with fewer
points. Its mean is of no use: with fewer points than trend terms, rounding ruins it.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.gp.bounds.grid import MOST_VARIABLES, Grid
from distrel.gp.bounds.taylor import TaylorBound, affordable
from distrel.gp.model import Kriging

Band: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""Gives the middle and the half width of a range that holds μ ± reach σ at each point."""

_MOST_LEFT = 0.7
"""A bound that leaves a larger share unsettled is not worth its own cost."""
_THINNING, _THINNED_FROM = 4, 100
_POINTS_A_NODE = 15
_MOST_NODES = 500_000
_ROUNDING = 1.02
"""The factor by which a bound is widened against rounding in ill-conditioned models."""


class Screen:
    def __init__(self, model: Kriging | None, reach: float, typical: Floats, count: int) -> None:
        """`typical` is a small sample of the `count` points to come. They affect speed alone.

        Without a `model`, nothing is settled.
        """
        self._stages: list[Callable[[Floats], Integers]] = []
        if model is None:
            return
        mean = model.mean(typical)
        tried: list[Callable[[Floats], Integers]] = []
        if typical.shape[1] <= MOST_VARIABLES and not model.parameters.planes:
            nodes = min(count // _POINTS_A_NODE, _MOST_NODES)
            tried.append(Grid(model, _factor(model, reach), _ROUNDING * reach, typical, nodes))
        elif affordable(model, count):
            tried.append(partial(_signs, expansion(model, reach, typical, mean)))
        if len(model.x) >= _THINNED_FROM:
            tried.append(partial(_signs, _Thinned(model, reach)))
        for stage in tried:
            if len(typical) and is_of_use(signs := stage(typical), mean):
                self._stages.append(stage)
                typical, mean = typical[signs == 0], mean[signs == 0]

    def __call__(self, x: Floats) -> Integers:
        """The sign of the mean where that is surely over `reach` deviations from zero; else 0."""
        signs: Integers = self._stages[0](x) if self._stages else np.zeros(len(x), dtype=np.int8)
        for stage in self._stages[1:]:
            rows = np.flatnonzero(signs == 0)
            signs[rows] = stage(take(x, rows))
        return signs


def expansion(model: Kriging, reach: float, typical: Floats, margins: Floats) -> TaylorBound:
    return TaylorBound(model, _factor(model, reach), _ROUNDING * reach, typical, margins)


class _Thinned:
    def __init__(self, model: Kriging, reach: float) -> None:
        self._model, self._reach, rows = model, _ROUNDING * reach, slice(None, None, _THINNING)
        self._fewer = Kriging(model.x[rows], model.y[rows], model.parameters, model.variance)

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        return self._model.mean(x), self._reach * self._fewer.predict(x)[1]


def is_of_use(signs: Integers, mean: Floats) -> bool:
    """Whether a bound settles enough of some points, and none against the exact `mean`."""
    return bool(np.mean(signs == 0) < _MOST_LEFT and np.all(signs * mean >= 0))


def _signs(band: Band, x: Floats) -> Integers:
    middle, half = band(x)
    return np.subtract(middle > half, middle < -half, dtype=np.int8)


def take(x: Floats, rows: Integers) -> Floats:
    """Some rows, given in order, of an array that keeps each variable's column together."""
    return x if len(rows) == len(x) else x.T.take(rows, axis=1).T


def _factor(model: Kriging, reach: float) -> float:
    return _ROUNDING * float(np.sqrt(_ROUNDING * model.misfit / model.variance + reach**2))
