"""AK-MCS (Echard, Gayton and Lemaire 2011): learn the sign of every sample of a Monte Carlo pool."""

from typing import Literal

import numpy as np

from distrel.learning.batch import select_batch
from distrel.learning.passes import Pass, learning_pass
from distrel.learning.surrogate import Surrogate
from distrel.methods.active import ActiveMethod
from distrel.methods.base import Options, Proposal, Request, Verdict
from distrel.sampling import intervals
from distrel.sampling.densities import StandardNormal
from distrel.sampling.estimate import Estimate
from distrel.sampling.population import Population


class AkMcsOptions(Options):
    learning: Literal["u", "eff"] = "u"


class AkMcs(ActiveMethod):
    options_type = AkMcsOptions
    _found: Pass

    def population(self) -> Population:
        count = self.study.population or self.memory.get("population", 100_000)
        return Population(StandardNormal(self.dimension), self.study.seed, count)

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        options = self.study.options
        assert isinstance(options, AkMcsOptions)
        informed = surrogate.conditioned(request.pending)
        while True:
            population = self.population()
            self._found = found = learning_pass(
                self.study.scorer, population, informed, options.learning
            )
            estimate = self.estimate(surrogate, found)
            if found.least_u < 2:
                batch = select_batch(
                    informed, found.candidates, request.count, request.rng, options.learning
                )
                return Proposal(batch, estimate)
            if len(request.pending):
                return Proposal(request.pending[:0], estimate)
            width = intervals.half_width(found.pf, found.sampling_interval)
            if self.study.population or width <= self.study.tolerance or population.count >= 1e8:
                return Verdict(found.pf > 0, "min_u")
            self.memory["population"] = 4 * population.count

    def finish(self, surrogate: Surrogate, rng: np.random.Generator) -> Estimate:
        return self.describe(surrogate, self.population(), self._found, rng)
