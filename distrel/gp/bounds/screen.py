"""Settle the sign of a prediction from a few of the training points, where that is enough.

Order the training points so that the first s carry the most. Each further point j changes the
mean by `v_j z_j` and lowers the variance by `v_j²`, where `z_j` is its standardised surprise. By
Cauchy-Schwarz, the full model (mean μ, deviation σ) and the small one (μ_s, σ_s) obey

    |μ| - reach σ  >=  |μ_s| - σ_s sqrt(Σ z_j² + reach²),    the sum over the points left out,

and have the same sign while the right side is positive. That costs s exponentials, not n.
A `grid` or an `expansion`, which cost none, goes first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from distrel.arrays import Floats, Integers, Mask
from distrel.gp.bounds.grid import MOST_VARIABLES, Grid
from distrel.gp.bounds.taylor import TaylorBound, affordable
from distrel.gp.hyperparameters import SMALLEST_NUGGET
from distrel.gp.model import Kriging

Band: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""Gives the middle and the half width of a range that holds μ ± reach σ at each point."""

MOST_LEFT = 0.7
"""An expansion that leaves a larger share unsettled is not worth its own cost."""
_STAGES_FROM, _LEAST_TYPICAL = 40_000, 8
_SIZES = (8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450)
_POINTS_A_NODE = 15
_MOST_NODES = 500_000
_ROUNDING = 1.02
"""The factor by which the bound is widened against rounding in ill-conditioned models."""


@dataclass(frozen=True)
class SubsetBound:
    """A model of some of the points, and the factor on its deviation."""

    model: Kriging
    factor: float

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        mean, std = self.model.predict(x)
        return mean, self.factor * std


class Screen:
    def __init__(self, model: Kriging | None, reach: float, typical: Floats, count: int) -> None:
        """`typical` is a small sample of the `count` points to come. They affect speed alone.

        Without a `model`, nothing is settled.
        """
        self._first: Callable[[Floats], Integers] = _unsettled
        self._stages: list[SubsetBound] = []
        if model is None:
            return
        if typical.shape[1] <= MOST_VARIABLES and not model.parameters.planes:
            nodes = min(count // _POINTS_A_NODE, _MOST_NODES)
            self._first = Grid(model, _factor(model, 0.0, reach), _ROUNDING * reach, typical, nodes)
            if np.mean(self._first(typical) == 0) < 0.4:
                return  # what a good grid leaves is too near the boundary for stages
        elif affordable(model, count):
            first = partial(_signs, expansion(model, reach, typical, model.mean(typical)))
            if np.mean(first(typical) == 0) < MOST_LEFT:
                self._first = first
        left = self._first(typical) == 0
        if repays_stages(left, count):
            stages = smaller_models(model, reach, typical[left])
            shares = [float(np.mean(_signs(stage, typical[left]) == 0)) for stage in stages]
            chain = cheapest_chain(shares, [work(stage.model) for stage in stages], work(model))
            self._stages = [stages[i] for i in chain]

    def __call__(self, x: Floats) -> Integers:
        """The sign of the mean where that is surely over `reach` deviations from zero; else 0."""
        signs = self._first(x)
        for stage in self._stages:
            rows = np.flatnonzero(signs == 0)
            signs[rows] = _signs(stage, take(x, rows))
        return signs


def expansion(model: Kriging, reach: float, typical: Floats, margins: Floats) -> TaylorBound:
    return TaylorBound(model, _factor(model, 0.0, reach), _ROUNDING * reach, typical, margins)


def smaller_models(model: Kriging, reach: float, typical: Floats) -> list[SubsetBound]:
    """Growing subsets of the points."""
    least = int(np.sum(model.parameters.trend_precisions() == 0)) + 1
    sizes = [s for s in _SIZES if least <= s <= 0.7 * len(model.x)]
    order = _most_telling(model, typical, max(sizes, default=0))
    smaller = [
        Kriging(model.x[order[:s]], model.y[order[:s]], model.parameters, model.variance)
        for s in sizes
    ]
    return [SubsetBound(small, _factor(model, small.misfit, reach)) for small in smaller]


def repays_stages(left: Mask, count: int) -> bool:
    """Whether enough of `count` points will be unsettled, if these of the typical ones are."""
    return bool(left.sum() >= _LEAST_TYPICAL and left.mean() * count >= _STAGES_FROM)


def _unsettled(x: Floats) -> Integers:
    return np.zeros(len(x), dtype=np.int8)


def _signs(band: Band, x: Floats) -> Integers:
    middle, half = band(x)
    return np.subtract(middle > half, middle < -half, dtype=np.int8)


def take(x: Floats, rows: Integers) -> Floats:
    """Some rows, given in order, of an array that keeps each variable's column together."""
    return x if len(rows) == len(x) else x.T.take(rows, axis=1).T


def _factor(model: Kriging, misfit_kept: float, reach: float) -> float:
    surprise = max(_ROUNDING * model.misfit - misfit_kept, 0.0) / model.variance
    return _ROUNDING * float(np.sqrt(surprise + reach**2))


def _most_telling(model: Kriging, typical: Floats, count: int) -> Integers:
    """Training points in the order that most lowers the variance at the typical points."""
    n = len(model.x)
    covariance = model.prior_covariance(model.x, np.concatenate([model.x, typical[:256]]))
    floor = max(model.nugget, SMALLEST_NUGGET)  # with less, rounding makes the pivots negative
    covariance[np.arange(n), np.arange(n)] += floor
    order: list[int] = []
    for _ in range(count):
        own = np.maximum(covariance.diagonal(), floor)
        gain = np.einsum("ij,ij->i", covariance[:, n:], covariance[:, n:]) / own
        gain[order] = -1.0
        best = int(np.argmax(gain))
        order.append(best)
        covariance -= np.outer(covariance[:, best] / own[best], covariance[best])
    return np.array(order, dtype=int)


def cheapest_chain(left: list[float], works: list[float], in_full: float) -> list[int]:
    """The stages with the least expected work, given the share that each leaves unsettled."""
    best: list[tuple[float, list[int]]] = []  # work and chain after each stage, last stage first
    for i in range(len(left) - 1, -2, -1):
        share = left[i] if i >= 0 else 1.0
        options: list[tuple[float, list[int]]] = [(share * in_full, [])]
        for j, (later, chain) in zip(range(len(left) - 1, i, -1), best, strict=False):
            options.append((share * works[j] + later, [j, *chain]))
        best.append(min(options))
    return best[-1][1]


def work(model: Kriging) -> float:
    """The cost of a prediction, counted in exponentials."""
    n, terms = len(model.x), len(model.beta)
    return 10 + 2 * n + (n + terms) ** 2 / 70
