"""FORM: replace each limit state by its tangent plane at the design point."""

import numpy as np

from distrel.methods.base import Verdict
from distrel.methods.direct.base import DirectMethod
from distrel.methods.direct.design_search import DesignPoints, SearchOptions, find_design_points
from distrel.sampling.estimate import Estimate
from distrel.sampling.halfspaces import Wedge, union
from distrel.search.stepwise import Steps

CAVEAT = "The search finds one design point a limit state. Any further failure region is missed."


class Form(DirectMethod):
    options_type = SearchOptions
    default_max_calls = 5000

    def steps(self) -> Steps[Verdict]:
        found = yield from find_design_points(self)
        if found.setbacks:
            return self.give_up(*found.setbacks)
        return self.answer(found, [(t.alpha, t.beta) for t in found.tangents.values()])

    def answer(self, found: DesignPoints, planes: list[Wedge], *warnings: str) -> Verdict:
        """Set the estimate from the planes that stand for each cut set."""
        if len(self.crashes):
            nearest = np.linalg.norm(self.crashes, axis=1).min()
            crashes = (
                f"The model gave no result at {len(self.crashes)} points, the nearest "
                f"{nearest:.2f} standard deviations out. Only a sampling method can weigh them."
            )
            beta = np.linalg.norm(found.centres, axis=1).min()
            if self.study.on_error == "failure" and nearest < beta:
                return self.give_up(crashes, reason="failed_simulations")
            warnings += (crashes,)
        own, parts = union(planes)
        pf, names = min(float(parts.sum()), 1.0), self.system.names
        if not pf > 0:
            return self.give_up("The tangent planes at the design point enclose no failure region.")
        points = np.array([tangent.u for tangent in found.tangents.values()])
        self.estimate = Estimate(
            pf,
            warnings=(CAVEAT, *found.warnings, *warnings),
            regions=found.regions(points, parts / pf, names),
            shares={
                name: min(float(own @ [i in members for members in found.tangents]) / pf, 1.0)
                for i, name in enumerate(names)
            },
        )
        return Verdict(True, "design_point")
