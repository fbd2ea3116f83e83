"""AK-AIS (Zhang et al., 2022): learn on a small Monte Carlo pool, then on a kernel density.

The first stage only has to find the failure regions. Markov chains on the surrogate spread over
them, and their states carry the kernels from which the second pool is drawn.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from distrel.arrays import Floats
from distrel.files.settings import Count, Number
from distrel.methods.base import Proposal, Request, Verdict
from distrel.methods.published.base import LEAST_U, Stopping
from distrel.methods.published.candidates import Reranking
from distrel.methods.published.pool import PoolMethod, PoolOptions
from distrel.problem.limit_states import System
from distrel.sampling.densities import StandardNormal, adaptive_kernels, walk
from distrel.sampling.intervals import half_width
from distrel.sampling.population import Density, Population
from distrel.surrogate.learning_functions import LEARNING_FUNCTIONS
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Pass, learning_pass

SCOUTS = 10_000
MOST_SCOUTS = 100_000_000
FEWEST_STARTS = 10
NEGLIGIBLE = 0.01
"""A sample with this fraction of a failing one's mean weight is not worth a simulation."""


class AkAisOptions(PoolOptions):
    chains: Annotated[Count, Field(ge=10, le=2000)] = 200
    band: Annotated[Number, Field(gt=0, le=1)] = 0.2
    """The reduced pool: this share of the samples, with the predictions nearest to zero."""


@dataclass(frozen=True)
class ReducedPool:
    """The learning function, on the doubtful samples with |G| <= τ (Eqs. 10 to 12)."""

    system: System
    learning: str
    reach: float
    width: float
    least_weight: float

    def __call__(self, u: Floats, mean: Floats, std: Floats, density: Density) -> Floats:
        near = np.abs(self.system.combine(mean)) <= self.width
        rows = np.flatnonzero(near & (np.abs(self.system.combine(mean / std)) <= self.reach))
        rows = rows[density.weights(u[rows]) >= self.least_weight]
        deciding = rows, self.system.deciding(mean[rows] / std[rows])
        score = np.full(len(u), -np.inf)
        score[rows] = LEARNING_FUNCTIONS[self.learning](mean[deciding], std[deciding], u[rows])
        return score


class AkAis(PoolMethod):
    options_type = AkAisOptions
    options: AkAisOptions
    first_pool = 10_000
    largest_pool = 2_000_000

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        if "states" not in self.memory and (step := self._scout(surrogate, request)):
            return step
        density = adaptive_kernels(np.array(self.memory["states"]))
        return self.learn_pool(surrogate, density, request)

    def survey(self, surrogate: Surrogate, population: Population, keep: int) -> Pass:
        """In the second stage, keep the reduced pool |G| <= τ (Eqs. 10 and 11)."""
        found = super().survey(surrogate, population, keep)
        if "states" not in self.memory:
            return found
        typical = population.density.sample(2000, np.random.default_rng(population.seed))
        sizes = np.abs(surrogate.system.combine(surrogate.mean(typical)))
        usual_weight = found.pf * found.count / max(found.failing_samples, 1)
        band = ReducedPool(
            surrogate.system,
            self.options.learning,
            self.stopping.reach,
            width=float(np.quantile(sizes, self.options.band)),
            least_weight=NEGLIGIBLE * usual_weight,
        )
        reduced = Reranking(surrogate, band, keep).of(found, self.study.scorer, population)
        # Doubt that the band hides must not be left to blow up the interval.
        hidden = half_width(found.pf, found.bounds) > 2 * self.study.tolerance
        if hidden and reduced.least_u >= LEAST_U:
            opened = replace(band, width=np.inf)
            return Reranking(surrogate, opened, keep).of(found, self.study.scorer, population)
        return reduced

    def _scout(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict | None:
        """The first stage. None once it has put the chains' states in `memory`."""
        rule = Stopping("min-u", self.study.tolerance)
        while True:
            count = self.memory.get("scouts", SCOUTS)
            pool = Population(StandardNormal(self.dimension), self.study.seed, count)
            if proposal := self.propose(surrogate, pool, request, rule):
                return proposal
            starts = self.found.failing[:, :-1]
            if len(starts) >= FEWEST_STARTS or count >= MOST_SCOUTS:
                break
            self.memory["scouts"] = 10 * count
        if not len(starts):
            return Verdict(False, "no_failure_found")
        # Chains stay in the region where they start, and a few starts would leave small ones out.
        enough = min(count * self.options.chains // len(starts), MOST_SCOUTS)
        if enough > count:
            pool = replace(pool, count=enough)
            starts = learning_pass(self.study.scorer, pool, surrogate, keep=1).failing[:, :-1]
        starts = starts[np.arange(self.options.chains) % len(starts)]
        self.memory["states"] = walk(starts, surrogate.fails, request.rng).tolist()
        return None
