"""AK-IS (Echard et al., 2013): FORM finds the design point, and its calls train the surrogate."""

from typing import Annotated

import numpy as np
from pydantic import Field

from distrel.arrays import Floats, Rng
from distrel.files.settings import Count
from distrel.gp.fit import fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.methods.base import Evaluations, Proposal, Request, Study, Verdict
from distrel.methods.direct.form import SearchOptions, find_design_points
from distrel.methods.published.pool import CentredMethod, PoolOptions
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import spread_directions, unit
from distrel.sampling.estimate import Estimate
from distrel.search.stepwise import Replay
from distrel.surrogate.margins import Surrogate


class AkIsOptions(PoolOptions, SearchOptions):
    initial: Annotated[Count, Field(ge=0, le=5000)] | None = None
    """Points around the origin, without which the surrogate could show no other region."""


class AkIs(CentredMethod):
    options_type = AkIsOptions
    options: AkIsOptions
    asynchronous = False  # FORM reads its results in the order in which it asked for them
    first_pool = 10_000

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._search = Replay(find_design_points(self))

    def tell(self, evaluations: Evaluations) -> None:
        super().tell(evaluations)
        if not evaluations.reused:
            self.system = evaluations.system
            self._search.record(evaluations.u, evaluations.g)

    def ask(self, request: Request) -> Proposal | Verdict:
        points = self._search.wanted()
        if points is not None:
            return Proposal(points, Estimate(), divisible=False)
        if self._search.result.setbacks:
            return Verdict(False, "no_design_point")
        self.centres = self._search.result.centres
        initial = self.dimension + 3 if self.options.initial is None else self.options.initial
        missing = initial - len(self._search.unread)
        if missing > 0:
            return Proposal(self._probes(initial)[-missing:], Estimate())
        return super().ask(request)

    def design_size(self) -> int:
        return 0

    def fit_parameters(
        self, x: Floats, y: Floats, last: Hyperparameters | None, rng: Rng
    ) -> Hyperparameters:
        if self._search.result.stencil.coarse:  # no smooth model passes through rounded results
            return fit(x, y, Specification(noisy=True), starts=[last or 0.0]).parameters
        return super().fit_parameters(x, y, last, rng)

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        density = Mixture.around(self.centres, self._search.result.shares)
        return self.learn_pool(surrogate, density, request)

    def conclude(self, rng: Rng) -> Estimate:
        if self._search.wanted() is None and self._search.result.setbacks:
            return Estimate(warnings=self._search.result.setbacks)
        return super().conclude(rng)

    def _probes(self, count: int) -> Floats:
        """In all directions, a little farther out than the design point, and one opposite it."""
        centre = min(self.centres, key=lambda u: float(u @ u))
        rng = np.random.default_rng(self.study.seed)
        directions = spread_directions(count, self.dimension, rng)
        mirror = unit(directions[0] + unit(centre))
        directions = directions - 2 * np.outer(directions @ mirror, mirror)
        radius = np.linalg.norm(centre) + np.linspace(1, 0.5, count)
        return np.asarray(radius[:, None] * directions)
