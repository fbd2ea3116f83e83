"""SORM: correct FORM for the curvatures of each limit state at its design point."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.linalg import null_space
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from distrel.arrays import Floats
from distrel.files.settings import AnyCase, Number
from distrel.methods.base import Verdict
from distrel.methods.direct.form import Form, SearchOptions, find_design_points
from distrel.search.first_order import Tangent
from distrel.search.stepwise import Steps, together

LEAST_FACTOR = 0.1
"""Of `1 + β κ`. Both formulas grow without bound as it nears zero."""
LONG_STEP = 1.0
"""For a model that rounds, as second differences divide its error by the square of their step."""
SHORT_STEP = 0.2
LARGEST_CHANGE = 0.04
"""Of a curvature, when a step below `SHORT_STEP` is halved. More is a sign of rounding."""


class SormOptions(SearchOptions):
    formula: Annotated[Literal["hohenbichler", "breitung"], AnyCase] = "hohenbichler"
    curvature_step: Annotated[Number, Field(gt=0, le=1)] = 0.1


class Sorm(Form):
    options_type = SormOptions
    options: SormOptions

    def steps(self) -> Steps[Verdict]:
        found = yield from find_design_points(self)
        if found.setbacks:
            return self.give_up(*found.setbacks)

        planes = {members: (t.alpha, t.beta) for members, t in found.tangents.items()}
        alone = [
            members
            for members, share in zip(planes, found.shares, strict=True)
            if len(members) == 1 and share > 1e-6
        ]
        step = LONG_STEP if found.stencil.coarse else self.options.curvature_step
        measured = yield from together([curvatures(found.tangents[c], c[0], step) for c in alone])
        for members, kappa in zip(alone, measured, strict=True):
            (alpha, (beta,)), name = planes[members], self.system.names[members[0]]
            if np.isnan(kappa).any():
                crashed = f"The model gave no result beside the design point of {name}."
                return self.give_up(crashed, reason="failed_simulations")
            corrected = equivalent_beta(beta, kappa, self.options.formula)
            if corrected is None:
                return self.give_up(
                    f"The limit state {name} curves around the origin too tightly for SORM, so "
                    "failure is not concentrated at one design point. Use a sampling method.",
                    reason="curvature",
                )
            planes[members] = alpha, np.array([corrected])
        warnings = []
        if any(len(members) > 1 for members in planes):
            warnings.append("Cut sets of several limit states are treated to first order only.")
        return self.answer(found, list(planes.values()), *warnings)


def equivalent_beta(beta: float, kappa: Floats, formula: str) -> float | None:
    """Of the plane with the paraboloid's probability, Φ(-β) / √∏(1 + ψ κ).

    ψ is β for Breitung (1984), and φ(β) / Φ(-β) for Hohenbichler and Rackwitz (1988). Where the
    origin fails, the formula gives the probability of the safe side.
    """
    side, beta = np.copysign(1, beta), abs(beta)
    factors = 1 + side * kappa * (beta if formula == "breitung" else norm.pdf(beta) / ndtr(-beta))
    if np.any(factors < LEAST_FACTOR):
        return None
    beyond = ndtr(-beta) / np.sqrt(factors.prod())
    return float(-side * ndtri(beyond)) if beyond < 1 else None


def curvatures(tangent: Tangent, member: int, step: float) -> Steps[Floats]:
    """The d - 1 principal ones at a design point, by central differences. NaN after a crash.

    They are positive where the failure region is convex. `tangent` holds only limit state number
    `member`. It costs d (d - 1) simulations in one round, and two for the check.
    """
    axes = null_space(tangent.alpha).T
    if not len(axes):
        return np.empty(0)
    i, j = np.triu_indices(len(axes))
    directions = step * (axes[i] + (i != j)[:, None] * axes[j])
    g = yield tangent.u + np.vstack([directions, -directions])
    second = (g[:, member].reshape(2, -1).sum(axis=0) - 2 * tangent.g[0]) / step**2
    if np.isnan(second).any():
        return np.full(len(axes), np.nan)
    if step < SHORT_STEP:
        half = yield tangent.u + np.outer([0.5, -0.5], directions[0])
        change = 4 * (half[:, member].sum() - 2 * tangent.g[0]) / step**2 - second[0]
        if abs(change) > LARGEST_CHANGE * tangent.slopes[0]:
            return (yield from curvatures(tangent, member, LONG_STEP))
    diagonal = second[i == j]
    hessian = np.zeros((len(axes), len(axes)))
    hessian[j, i] = np.where(i == j, second, (second - diagonal[i] - diagonal[j]) / 2)
    return np.asarray(np.linalg.eigvalsh(hessian) / tangent.slopes[0])
