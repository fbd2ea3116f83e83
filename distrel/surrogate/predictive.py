"""The predictive Pf: its mean over the parameters θ that a fit to data leaves open.

    Pf(θ) = E[1(g(X) <= 0) p(X | θ) / p(X)],    X from the predictive distribution p = E[p(· | θ)]

The densities are taken as constant within narrow cells, and the copula as that of the best fit.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from distrel.arrays import Floats, Json
from distrel.sampling.cross_entropy import broad, temper, weighted_sample
from distrel.surrogate.margins import Surrogate

_EDGES = np.linspace(-25, 25, 1001)
"""Of the cells, in normal scores of the best fit."""


def predictive(surrogate: Surrogate, rng: np.random.Generator) -> Json | None:
    """As in the result. The range has room for the surrogate's error."""
    space, fitted = surrogate.space, []
    for name in (n for n in space.names if space.fits.get(n, {}).get("draws")):
        column, draws = space.names.index(name), rng.permutation(space.fits[name]["draws"])
        law, (weights, *shapes, loc, scale) = space.marginals[column], draws.T[..., None]
        drawn = replace(law, shapes=tuple(shapes), loc=loc, scale=scale)
        z = drawn.to_standard(law.to_physical(_EDGES))
        below, above = weights[:, 0] @ ndtr(z), weights[:, 0] @ ndtr(-z)
        cells = np.where(z[:, 1:] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z))) + 1e-300
        scores = np.where(below < above, ndtri(below), -ndtri(above)).clip(-40, 40)
        fitted.append((column, scores, cells / (weights.T @ cells), weights[:, 0]))
    if not fitted or len(fitted) < len(space.fits):
        return None

    def moved(u: Floats) -> tuple[Floats, Floats]:
        z = space.dependence.dependent(u).copy()
        for column, scores, _, _ in fitted:
            z[:, column] = np.interp(z[:, column], scores, _EDGES)
        return space.dependence.independent(z), z

    def failure(u: Floats) -> tuple[Floats, Floats, Floats]:
        return np.zeros(len(u)), log_ndtr(-30 * surrogate.depth(moved(u)[0]))[:, None], u[:, :0]

    u, logs = weighted_sample(temper(failure, broad(space.dimension), rng), rng, 100_000)
    (u, z), mass = moved(u), np.exp(logs) / len(u)
    t = surrogate.target.margin(np.divide(*surrogate.predict(u)))
    pf, ends = min(float(mass @ surrogate.fails(u)), 1.0), []
    for rank, failing in zip((0.025, 0.975), surrogate.target.bounds(t, 0 * t), strict=True):
        rows = np.flatnonzero(failing)[:5000]
        ratios = [r[:, np.searchsorted(_EDGES[1:-1], z[rows, c])] for c, _, r, _ in fitted]
        each = reduce(np.multiply, ratios) @ mass[rows] * failing.sum() / max(len(rows), 1)
        chances = np.prod([weights for *_, weights in fitted], axis=0)
        ends.append(min(float(np.quantile(each, rank, weights=chances, method="inverted_cdf")), 1))
    return {"pf": pf, "beta": -float(ndtri(pf)) if 0 < pf < 1 else None, "range": ends}
