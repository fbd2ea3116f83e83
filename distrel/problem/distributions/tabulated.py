"""A distribution that only the user's code knows, kept as a table of its quantiles.

A campaign stores no code, yet its report needs the variables. So such a variable is a list of
knots (z, x), joined by straight lines, where `z` is the standard normal value of the same rank.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.problem.distributions.marginal import FARTHEST, Marginal

TABULATED = "tabulated"

_ERROR = 2e-4
"""Allowed midway between two knots, in z. That is 0.1% of a probability of 3e-7."""
_CLOSEST, _WIDEST = 1e-3, 0.1
"""Between knots, in z. Noise in a CDF must not be chased, nor a bend passed over."""
_LEAST_REACH = 5
_MOST_HALVINGS = 60


@dataclass(frozen=True)
class Tabulated(Marginal):
    """`shapes` holds every knot's z, and then every knot's x. It is never truncated."""

    law: str = TABULATED
    family = TABULATED

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.to_physical(self._knots[0, [0, -1]]).tolist()
        return low, high

    def to_physical(self, z: Floats | float) -> Floats:
        return np.asarray(self.loc + self.scale * np.interp(z, *self._knots))

    def to_standard(self, x: Floats | float) -> Floats:
        z, t = self._knots
        return np.asarray(np.interp(self._reduced(x), t, z, left=-np.inf, right=np.inf))

    def log_pdf(self, x: Floats | float) -> Floats:
        """Unknown. The table's own jumps at every knot, and would give wrong sensitivities."""
        return np.full(np.shape(x), np.nan)

    @cached_property
    def _knots(self) -> Floats:
        return np.reshape(self.shapes, (2, -1))

    @property
    def _unit_moments(self) -> tuple[float, float]:
        return replace(self, loc=0.0, scale=1.0)._integrated(np.linspace(-9, 9, 36_001))


def tabulate(law: Any) -> tuple[Floats, Floats]:
    """The knots (z, x) of anything that has the methods of a frozen SciPy distribution."""
    z, x = _outline(law)
    rough = np.arange(len(x) - 1)
    for _ in range(_MOST_HALVINGS):
        if not len(rough):
            break
        middle, below, above = (x[rough] + x[rough + 1]) / 2, z[rough], z[rough + 1]
        found = np.fmin(np.fmax(_score(law, middle), below), above)
        split = (np.abs(found - (below + above) / 2) > _ERROR) | (above - below > _WIDEST)
        split &= (above - below > _CLOSEST) & (x[rough] < middle) & (middle < x[rough + 1])
        places = rough[split] + 1
        z, x = np.insert(z, places, found[split]), np.insert(x, places, middle[split])
        rough = ((places + np.arange(len(places)))[:, None] + [-1, 0]).ravel()
    # Beyond the last quantiles that could be computed, each tail goes straight on.
    slopes = np.diff(x)[[0, -1]] / np.maximum(np.diff(z)[[0, -1]], _CLOSEST)
    ends = np.array([-FARTHEST, FARTHEST])
    low, high = np.clip(x[[0, -1]] + slopes * (ends - z[[0, -1]]), *law.support())
    return np.r_[ends[0], z, ends[1]], np.r_[min(low, x[0]), x, max(high, x[-1])]


def _outline(law: Any) -> tuple[Floats, Floats]:
    """A knot at each whole z, as far out as the quantiles and the CDF agree."""
    knots = {}
    for side, quantile in ((-1, law.ppf), (1, law.isf)):
        for distance in range(9):
            try:
                x = float(quantile(scipy.special.ndtr(-distance)))
            except (ValueError, RuntimeError):  # SciPy's search for a far quantile has failed.
                x = math.nan
            z = float(_score(law, np.array([x]))[0])
            if abs(z - side * distance) < 0.01:
                knots[side * distance] = z, x
            elif distance > _LEAST_REACH or (distance > 2 and _is_at_an_end(law, x)):
                break
            else:
                raise InputError(
                    f"its quantiles and its CDF disagree at {side * distance} standard deviations. "
                    "Check that it is continuous, and that its density integrates to 1."
                )
    z_values, x_values = np.array([knots[key] for key in sorted(knots)]).T
    return z_values, x_values


def _is_at_an_end(law: Any, x: float) -> bool:
    return any(math.isclose(x, end, rel_tol=1e-12) for end in law.support())


def _score(law: Any, x: Floats) -> Floats:
    """z, each from the probability of its own tail."""
    below = np.asarray(law.cdf(x), dtype=float)
    z = scipy.special.ndtri(below)
    z[below > 0.5] = -scipy.special.ndtri(law.sf(x[below > 0.5]))
    return np.asarray(z)
