"""The lognormal fragility curve of a sweep: Pf(x) = Φ(ln(x / median) / dispersion).

It is the probit regression of Pf on ln x, by maximum likelihood with every point counting alike
(Shinozuka et al., 2000). It needs no SciPy, so that reading a result stays quick.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from distrel.arrays import Floats, Json

_MISFIT = 0.05
"""Of the largest Pf: how far the curve may pass outside a point's interval. A convention."""
_cdf: Callable[[Floats], Floats] = np.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2, [float])


def lognormal_fit(sweep: Sequence[Json]) -> Json | None:
    """None unless the sweep is of one constant, Pf rises along it, and the curve fits."""
    rows = [(*p["at"].values(), p["pf"] or 0.0, *p["interval"]) for p in sweep if p["interval"]]
    if not rows or len(sweep[0]["at"]) != 1 or min(rows)[0] < 0:
        return None
    x, pf, lower, upper = np.array(sorted(rows), float).T
    # A bare bound says that Pf is 0 only if it is low.
    used = (x > 0) & ((pf > 0) | (upper < _MISFIT))
    if lower[-1] <= upper[0] or np.count_nonzero(used & (pf > 0) & (pf < 1)) < 2:
        return None
    centre = float(np.log(x[used]).mean())
    offset, slope = _probit_regression(np.log(x[used]) - centre, pf[used])
    if not (slope > 0 and abs(centre - offset / slope) < 700):
        return None
    fit = {"median": math.exp(centre - offset / slope), "dispersion": 1 / slope}
    curve = fitted_pf(fit, x)
    return fit if np.maximum(lower - curve, curve - upper).max() <= _MISFIT * pf.max() else None


def fitted_pf(fit: Json, x: Floats) -> Floats:
    return _cdf(np.log(np.maximum(x / fit["median"], 1e-300)) / fit["dispersion"])


def _probit_regression(t: Floats, pf: Floats) -> tuple[float, float]:
    """The a and b of Φ(a + b t), by Fisher's scoring."""
    terms, coefficients = np.column_stack([np.ones(len(t)), t]), np.zeros(2)
    for _ in range(100):
        z = np.clip(terms @ coefficients, -20, 20)
        density, below, above = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi), _cdf(z), _cdf(-z)
        weighted = terms.T * density / (below * above)
        step = np.linalg.lstsq((weighted * density) @ terms, weighted @ (pf - below))[0]
        coefficients += step
        if np.abs(step).max() < 1e-9:
            break
    return float(coefficients[0]), float(coefficients[1])
