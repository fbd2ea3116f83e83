"""The predictive Pf: its mean over the parameters θ that a fit to data leaves open.

    Pf(θ) = E[1(g(X) <= 0) p(X | θ) / p(X)],    X from the predictive distribution p = E[p(· | θ)]

The densities are taken as constant within narrow cells, and the copula as that of the best fit.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from distrel.arrays import Floats, Json, Rng
from distrel.problem.space import Space
from distrel.sampling.cross_entropy import broad, temper, weighted_sample
from distrel.surrogate.margins import Surrogate

_EDGES = np.linspace(-25, 25, 1001)
"""Of the cells, in normal scores of the best fit."""


class UncertainFits:
    """Draws of θ, with their `chances`. It is false unless every fitted variable has some."""

    def __init__(self, space: Space, rng: Rng) -> None:
        self._space, self._fitted, self.chances = space, [], np.ones(1)
        for name in (n for n in space.names if space.fits.get(n, {}).get("draws")):
            column, draws = space.names.index(name), rng.permutation(space.fits[name]["draws"])
            law, (weights, *shapes, loc, scale) = space.marginals[column], draws.T[..., None]
            drawn = replace(law, shapes=tuple(shapes), loc=loc, scale=scale)
            z = drawn.to_standard(law.to_physical(_EDGES))
            below, above = weights[:, 0] @ ndtr(z), weights[:, 0] @ ndtr(-z)
            cells = np.where(z[:, 1:] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z))) + 1e-300
            scores = np.where(below < above, ndtri(below), -ndtri(above)).clip(-40, 40)
            self._fitted.append((column, scores, cells / (weights.T @ cells)))
            self.chances = self.chances * weights[:, 0]

    def __bool__(self) -> bool:
        return 0 < len(self._fitted) == len(self._space.fits)

    def moved(self, u: Floats) -> Floats:
        """Standard normal points, as points of p. Columns beyond those of the space stay."""
        own, rest = np.hsplit(u, [self._space.dimension])
        z = self._space.dependence.dependent(own).copy()
        for column, scores, _ in self._fitted:
            z[:, column] = np.interp(z[:, column], scores, _EDGES)
        return np.hstack([self._space.dependence.independent(z), rest])

    def ratios(self, u: Floats) -> Floats:
        """p(X | θ) / p(X) at points that were `moved`, (draws, points)."""
        z = self._space.dependence.dependent(u[:, : self._space.dimension])
        cells = np.searchsorted(_EDGES[1:-1], z)
        return np.asarray(reduce(np.multiply, (r[:, cells[:, c]] for c, _, r in self._fitted)))


def predictive(surrogate: Surrogate) -> Json | None:
    """As in the result. The range has room for the surrogate's error."""
    if not (fits := UncertainFits(surrogate.space, rng := np.random.default_rng(0))):
        return None

    def failure(u: Floats) -> tuple[Floats, Floats, Floats]:
        return np.zeros(len(u)), log_ndtr(-30 * surrogate.depth(fits.moved(u)))[:, None], u[:, :0]

    u, logs = weighted_sample(temper(failure, broad(surrogate.space.dimension), rng), rng, 100_000)
    u, mass, ends = fits.moved(u), np.exp(logs) / len(u), []
    t = surrogate.target.margin(np.divide(*surrogate.predict(u)))
    for failing in surrogate.target.bounds(t, 0 * t):
        rows = np.flatnonzero(failing)[:5000]
        ends.append(fits.ratios(u[rows]) @ mass[rows] * failing.sum() / max(len(rows), 1))
    return predictive_figures(min(float(mass @ surrogate.fails(u)), 1.0), ends, fits.chances)


def predictive_figures(pf: float, bounds: list[Floats], chances: Floats) -> Json:
    """`bounds` are the least and the greatest Pf(θ) of each draw."""
    ends = [
        min(float(np.quantile(each, rank, weights=chances, method="inverted_cdf")), 1.0)
        for each, rank in zip(bounds, (0.025, 0.975), strict=True)
    ]
    return {"pf": pf, "beta": -float(ndtri(pf)) if 0 < pf < 1 else None, "range": ends}
