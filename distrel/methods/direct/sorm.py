"""SORM: correct FORM for the curvatures of each limit state at its design point."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from distrel.arrays import Floats
from distrel.files.quantities import AnyCase, Number
from distrel.methods.base import Verdict
from distrel.methods.direct.design_search import SearchOptions, find_design_points
from distrel.methods.direct.form import Form
from distrel.search.second_order import LONG_STEP, curvatures
from distrel.search.stepwise import Steps, together

LEAST_FACTOR = 0.1
"""Of `1 + β κ`. Both formulas grow without bound as it nears zero."""


class SormOptions(SearchOptions):
    formula: Annotated[Literal["hohenbichler", "breitung"], AnyCase] = "hohenbichler"
    curvature_step: Annotated[Number, Field(gt=0, le=1)] = 0.1


class Sorm(Form):
    options_type = SormOptions

    def steps(self) -> Steps[Verdict]:
        options = self.study.options
        assert isinstance(options, SormOptions)
        found = yield from find_design_points(self)
        if found.setbacks:
            return self.give_up(*found.setbacks)

        planes = {members: (t.alpha, t.beta) for members, t in found.tangents.items()}
        alone = [
            members
            for members, share in zip(planes, found.shares, strict=True)
            if len(members) == 1 and share > 1e-6
        ]
        step = LONG_STEP if found.stencil.coarse else options.curvature_step
        measured = yield from together([curvatures(found.tangents[c], c[0], step) for c in alone])
        for members, kappa in zip(alone, measured, strict=True):
            (alpha, (beta,)), name = planes[members], self.system.names[members[0]]
            if np.isnan(kappa).any():
                crashed = f"The model gave no result beside the design point of {name}."
                return self.give_up(crashed, reason="failed_simulations")
            corrected = equivalent_beta(beta, kappa, options.formula)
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
