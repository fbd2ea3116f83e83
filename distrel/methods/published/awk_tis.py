"""AWK-TIS (Qin et al., 2022): whales fit the Kriging model and find its design point.

Samples are drawn around that point. Those inside the sphere through it are safe without a look.
"""

import numpy as np

from distrel.arrays import Floats, Rng
from distrel.methods.base import Proposal, Request, Verdict
from distrel.methods.published.base import Optimiser
from distrel.methods.published.pool import CentredMethod, PoolOptions
from distrel.sampling.densities import Mixture
from distrel.search.design_point import LimitState, by_growing_penalty, descend_to_surface
from distrel.surrogate.margins import Surrogate

SEARCHED = 8.0
NEAR = 0.75
"""The pool stays where it is until the design point has moved this far."""


class AwkTisOptions(PoolOptions):
    optimiser: Optimiser = "whale"


class AwkTis(CentredMethod):
    options_type = AwkTisOptions
    design_reach = 6.0
    first_pool = 10_000

    def papers_design_size(self) -> int:
        return 12 if self.dimension <= 4 else max(20, 2 * self.dimension)

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        self.centres, self.safe_radius = np.zeros((1, self.dimension)), 0.0
        at_origin = surrogate.mean(self.centres)

        def limit_state(u: Floats) -> Floats:
            # The penalty has the units of G, so each limit state is scaled to 1 at the origin.
            return surrogate.system.combine(surrogate.mean(u) / np.maximum(abs(at_origin), 1e-9))

        if surrogate.system.combine(at_origin)[0] > 0:
            nearest = self._design_point(limit_state, int(np.sum(~surrogate.crashed)), request.rng)
            # A pool that followed every small move would bring new doubtful samples for ever.
            if np.linalg.norm(nearest - self.memory.get("centre", np.inf)) > NEAR:
                self.memory["centre"] = nearest.tolist()
            self.centres = np.array([self.memory["centre"]])
            if not surrogate.crashed.any():  # the model may crash inside it
                self.safe_radius = float(np.linalg.norm(nearest))
        return self.learn_pool(surrogate, Mixture.around(self.centres), request)

    def _design_point(self, limit_state: LimitState, points: int, rng: Rng) -> Floats:
        """Eq. 25. Whales search whenever they have fitted the model, and SQP follows it between.

        Whales overestimate β, and too large a sphere would cut off failing samples.
        """
        bound, found = np.full(self.dimension, SEARCHED), []
        if "centre" in self.memory:
            found.append(descend_to_surface(limit_state, np.array(self.memory["centre"]), bound))
            if found[0] is not None and points != self.memory["searched_at"]:
                return found[0]
        start = by_growing_penalty(limit_state, bound, rng)
        found.append(descend_to_surface(limit_state, start, bound))
        return min((u for u in found if u is not None), key=lambda u: float(u @ u), default=start)
