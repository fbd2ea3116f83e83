"""ALK-MAIS-TCR (Yang et al., 2020): importance sampling around every plausible design point.

Learning runs in sequences. Each begins with a search for all design points of the plausibility
surface, mean - 1.96 std = 0, and picks a few points from the mixture around them.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from distrel.arrays import Floats, Rng
from distrel.files.settings import AnyCase, Count
from distrel.methods.base import Proposal, Request, Verdict
from distrel.methods.published.candidates import Reranking
from distrel.methods.published.pool import Learning, PoolMethod, PoolOptions, Rule
from distrel.problem.limit_states import System
from distrel.sampling.densities import Mixture
from distrel.sampling.intervals import Z95
from distrel.sampling.population import Density, Population
from distrel.search.multimodal import local_optima, qualified
from distrel.surrogate.learning_functions import LEARNING_FUNCTIONS
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Pass

SEARCHED = 6.0
MEMBERS = 500
SEQUENCE = 8
"""The number of points between two searches."""
LEAST_LEARNED = 8
"""Points beyond the design before it may stop, as a first surrogate can be sure by chance."""


class AlkMaisTcrOptions(PoolOptions):
    learning: Learning = "erf"
    stopping: Rule = "bounds"
    variant: Annotated[Literal["complete", "untruncated", "unfiltered"], AnyCase] = "complete"
    """`untruncated` is the paper's ALK-MAIS, and `unfiltered` its ALK-MAIS-TCR#1."""
    clusters: Annotated[Count, Field(ge=1, le=200)] = 12
    generations: Annotated[Count, Field(ge=1, le=10_000)] | None = None
    """Of NSGA-II; by default 20, or two a variable."""


@dataclass(frozen=True)
class SystemRisk:
    """The best score of any limit state (Eq. 22), in the truncated candidate region (23 to 25)."""

    system: System
    learning: str
    truncated: bool

    def __call__(self, u: Floats, mean: Floats, std: Floats, density: Density) -> Floats:
        cut_sets, t = self.system.cut_sets, self.system.combine(mean / std)
        inside = np.ones(len(u), dtype=bool)
        if self.truncated and len(cut_sets) > 1:  # a member that surely fails settles a series
            inside &= t > -Z95
        if self.truncated and max(map(len, cut_sets)) > 1:  # and a safe one a parallel system
            inside &= t < Z95
        learning, used = LEARNING_FUNCTIONS[self.learning], np.unique(np.concatenate(cut_sets))
        score = np.max([learning(mean[:, j], std[:, j], u) for j in used], axis=0)
        return np.where(inside, score, -np.inf)


class AlkMaisTcr(PoolMethod):
    options_type = AlkMaisTcrOptions
    options: AlkMaisTcrOptions
    design_reach = 5.0
    first_pool = 10_000
    largest_pool = 10_000_000

    def papers_design_size(self) -> int:
        return 12

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        known = len(surrogate.u) + len(request.pending)
        if known < self.memory.get("sequence_ends", 0):
            pool = self.pool(self._mixture())
            if proposal := self.propose(surrogate, pool, request, self.stopping):
                return proposal
        self._search(surrogate, request.rng)
        self.memory["sequence_ends"] = known + SEQUENCE
        mixture = self._mixture()
        if known >= self.design_size() + LEAST_LEARNED:
            return self.learn_pool(surrogate, mixture, request)
        if proposal := self.propose(surrogate, self.pool(mixture), request, rule=None):
            return proposal
        points = mixture.sample(request.count, request.rng)
        return Proposal(points, self.estimate(surrogate, self.found))

    def survey(self, surrogate: Surrogate, population: Population, keep: int) -> Pass:
        found, options = super().survey(surrogate, population, keep), self.options
        ranking = SystemRisk(surrogate.system, options.learning, options.variant != "untruncated")
        return Reranking(surrogate, ranking, keep).of(found, self.study.scorer, population)

    def _search(self, surrogate: Surrogate, rng: Rng) -> None:
        def plausibility(u: Floats) -> Floats:
            mean, std = surrogate.predict(u)
            g = surrogate.system.combine(mean - Z95 * std)
            # Where the model crashes it may fail too, so samples must go there.
            return np.where(surrogate.crash_chance(u, mean) > 0, -abs(g), g)

        options, bound = self.options, np.full(self.dimension, SEARCHED)
        generations = options.generations or max(20, 2 * self.dimension)
        found = local_optima(plausibility, bound, rng, MEMBERS, generations, options.clusters)
        centres = found if options.variant == "unfiltered" else qualified(plausibility, found)
        self.memory["centres"] = centres.tolist()

    def _mixture(self) -> Mixture:
        """Eqs. 18 and 20."""
        centres = np.array(self.memory["centres"])
        if self.options.variant == "unfiltered":
            return Mixture.around(centres)
        return Mixture.around(centres, ndtr(-np.linalg.norm(centres, axis=1)) + 1e-300)
