"""Settle the sign of a prediction from a few of the training points, where that is enough.

Order the training points so that the first s carry the most. Each further point j changes the
mean by `v_j z_j` and lowers the variance by `v_j²`, where `z_j` is its standardised surprise. By
Cauchy-Schwarz, the full model (mean μ, deviation σ) and the small one (μ_s, σ_s) obey

    |μ| - reach σ  >=  |μ_s| - σ_s sqrt(Σ z_j² + reach²),    the sum over the points left out,

and have the same sign while the right side is positive. That costs s exponentials, not n.
"""

import numpy as np

from distrel.arrays import Floats, Integers, Mask
from distrel.kriging.branched import Branched
from distrel.kriging.model import Kriging
from distrel.kriging.parameters import SMALLEST_NUGGET

_SIZES = (8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450)
_ROUNDING = 1.02
"""The factor by which the bound is widened against rounding in ill-conditioned models."""


class Screen:
    def __init__(self, model: Kriging | Branched, reach: float, typical: Floats) -> None:
        """`typical` is a small sample of the points to come. It affects the speed alone."""
        self._model, self._reach = model, reach
        self._stages: list[tuple[Kriging, float]] = []
        if type(model) is not Kriging:  # the other kinds have points that are not exact
            return
        least = int(np.sum(model.parameters.trend_precisions() == 0)) + 1
        sizes = [s for s in _SIZES if least <= s <= 0.7 * len(model.x)]
        order = _most_telling(model, typical, max(sizes, default=0))
        self._stages = _cheapest([self._stage(model, order[:s]) for s in sizes], model, typical)

    def __call__(self, x: Floats) -> tuple[Mask, Mask]:
        """Where the mean is at most zero, and where it is within `reach` deviations of zero."""
        negative, doubtful = np.empty(len(x), dtype=bool), np.zeros(len(x), dtype=bool)
        rows = np.arange(len(x))
        for model, reach in [*self._stages, (self._model, self._reach)]:
            mean, std = model.predict(x)
            negative[rows] = mean <= 0
            left = np.flatnonzero(np.abs(mean) <= reach * std)
            rows, x = rows[left], x[left]
        doubtful[rows] = True
        return negative, doubtful

    def _stage(self, model: Kriging, subset: Integers) -> tuple[Kriging, float]:
        small = Kriging(model.x[subset], model.y[subset], model.parameters, model.variance)
        surprise = max(_ROUNDING * model.misfit - small.misfit, 0.0) / model.variance
        return small, _ROUNDING * float(np.sqrt(surprise + self._reach**2))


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


def _cheapest(
    stages: list[tuple[Kriging, float]], model: Kriging, typical: Floats
) -> list[tuple[Kriging, float]]:
    """The chain of stages with the least expected work, found from the last stage backwards."""
    left = []
    for small, reach in stages:
        mean, std = small.predict(typical)
        left.append(float(np.mean(np.abs(mean) <= reach * std)))
    best: list[tuple[float, list[int]]] = []  # work and chain after each stage, in reverse
    for i in range(len(stages) - 1, -2, -1):
        share = left[i] if i >= 0 else 1.0
        options: list[tuple[float, list[int]]] = [(share * _work(model), [])]
        for j, (work, chain) in zip(range(len(stages) - 1, i, -1), best, strict=False):
            options.append((share * _work(stages[j][0]) + work, [j, *chain]))
        best.append(min(options))
    return [stages[j] for j in best[-1][1]]


def _work(model: Kriging) -> float:
    """The cost of a prediction, counted in exponentials."""
    n, terms = len(model.x), len(model.beta)
    return 10 + 2 * n + (n + terms) ** 2 / 70
