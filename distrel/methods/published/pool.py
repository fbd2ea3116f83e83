"""AK-MCS (Echard et al., 2011): learn the sign of every sample of a pool. Five more adapt it."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from distrel.arrays import Floats, Rng
from distrel.files.settings import AnyCase, Number
from distrel.methods.base import Options, Proposal, Request, Verdict
from distrel.methods.published.base import KrigingOptions, PublishedMethod, Stopping, StoppingName
from distrel.methods.published.candidates import CANDIDATES, narrowed, select_batch, within_rounding
from distrel.sampling.densities import Elsewhere, StandardNormal, owner
from distrel.sampling.estimate import Estimate
from distrel.sampling.intervals import half_width, together
from distrel.sampling.population import Density, Population
from distrel.surrogate.learning_functions import LearningName
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Pass, learning_pass

Learning = Annotated[LearningName, AnyCase]
Rule = Annotated[StoppingName, AnyCase]

SLIGHT = 0.5
"""Doubt from rounding is passed over while all doubt is below this share of the tolerance."""
NOTABLE = 0.02
"""The share of Pf from which another failure region is worth a warning."""


class PoolOptions(KrigingOptions):
    learning: Learning = "u"
    stopping: Rule = "min-u"
    threshold: Annotated[Number, Field(ge=0.9, le=1 - 1e-9)] = Stopping.threshold


class PoolMethod(PublishedMethod):
    options_type: ClassVar[type[Options]] = PoolOptions
    options: PoolOptions
    safe_radius = 0.0
    """Samples this near the origin count as safe, unseen."""

    @property
    def stopping(self) -> Stopping:
        return Stopping(self.options.stopping, self.study.tolerance, self.options.threshold)

    def survey(self, surrogate: Surrogate, population: Population, keep: int) -> Pass:
        """A pass that lists so many candidates. A method may rank them in its own way."""
        learning, reach, scorer = self.options.learning, self.stopping.reach, self.study.scorer
        return learning_pass(scorer, population, surrogate, learning, reach, keep, self.safe_radius)

    def propose(
        self, surrogate: Surrogate, population: Population, request: Request, rule: Stopping | None
    ) -> Proposal | None:
        """The best points of `population`, or None if `rule` is met or nothing is in doubt."""
        informed = surrogate.conditioned(request.pending)
        found = self.survey(informed, population, max(CANDIDATES, 4 * request.count))
        # A sample that was simulated can stay in doubt, when g there is within rounding of zero.
        # Discrete variables give many samples the same inputs, of which one is enough.
        scores = self.study.space.scores
        known, x = scores(np.vstack([surrogate.u, request.pending])), scores(found.candidates.u)
        useful = np.isin(np.arange(len(x)), np.unique(x, axis=0, return_index=True)[1])
        useful &= cdist(x, known).min(axis=1) > 1e-9
        if half_width(found.pf, found.bounds) < SLIGHT * self.study.tolerance:
            useful &= ~within_rounding(informed, found.candidates.u)
        found = narrowed(found, np.flatnonzero(useful))
        self.population, self.found = population, found
        estimate = self.estimate(surrogate, found)
        if not len(found.candidates.u) or (rule and rule.met(found)):
            return Proposal(request.pending[:0], estimate) if len(request.pending) else None
        learning = self.options.learning
        points = select_batch(informed, found.candidates, request.count, request.rng, learning)
        return Proposal(points, estimate)

    def learn_pool(
        self, surrogate: Surrogate, density: Density, request: Request
    ) -> Proposal | Verdict:
        """Learn until the rule is met on a pool that is large enough."""
        while not (proposal := self.propose(surrogate, self.pool(density), request, self.stopping)):
            if objection := self.objection(surrogate):
                return objection
            if not self.enlarge_pool(self.stopping.sampling_tolerance):
                return self.verdict(surrogate, self.stopping.name.replace("-", "_"))
        return proposal

    def objection(self, surrogate: Surrogate) -> Verdict | None:
        """A reason why a larger pool of this density would not give the answer."""
        return None

    def estimate(self, surrogate: Surrogate, found: Pass) -> Estimate:
        estimate, slack = super().estimate(surrogate, found), self.stopping.slack(found)
        interval = together(found.pf, found.interval, (found.pf - slack, found.pf + slack))
        return replace(estimate, interval=interval) if slack else estimate

    def warnings(self) -> tuple[str, ...]:
        found, warnings = self.found, super().warnings() + self.stopping.warnings(self.found)
        doubt = half_width(found.pf, found.bounds)
        if found.pf > 0 and not found.crash_probability and doubt > 4 * self.study.tolerance:
            warnings += (
                "The surrogate is still in doubt about much of Pf. Raise method.max_calls, or use "
                "the method auto.",
            )
        return warnings


class AkMcs(PoolMethod):
    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        return self.learn_pool(surrogate, StandardNormal(self.dimension), request)


class CentredMethod(PoolMethod):
    """Learns around one design point, and checks that failure lies nowhere else."""

    largest_pool = 2_000_000
    centres: Floats

    def objection(self, surrogate: Surrogate) -> Verdict | None:
        missed, evident = self._elsewhere(surrogate)
        several = evident and missed > self.study.tolerance * self.found.pf
        return Verdict(False, "several_regions") if several else None

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        estimate, (missed, evident) = super().finish(surrogate, rng), self._elsewhere(surrogate)
        assert estimate.interval is not None
        lower, upper = estimate.interval
        warnings = estimate.warnings
        notable = missed > min(NOTABLE, self.study.tolerance) * self.found.pf
        regions = sum(region.share > NOTABLE for region in estimate.regions)
        if (evident and notable) or regions > len(self.centres):
            warnings += (
                "This method samples around a single design point, but the surrogate shows several "
                f"failure regions, with a probability of about {missed:.2g} out of the samples' "
                "reach. Pf is probably too low: use auto, alk-mais-tcr or ak-ais.",
            )
        return replace(estimate, interval=(lower, min(upper + missed, 1.0)), warnings=warnings)

    def _elsewhere(self, surrogate: Surrogate) -> tuple[float, bool]:
        """The surrogate's Pf out of the pool's reach, and whether that is more than a guess."""
        population = Population(Elsewhere(self.centres), self.study.seed, 100_000)
        found, told = learning_pass(self.study.scorer, population, surrogate), self.evaluations
        seen = np.any((told.system.combine(told.g) <= 0) & (owner(told.u, self.centres) < 0))
        return found.pf, bool(seen or found.bounds[0] > NOTABLE * self.found.pf)
