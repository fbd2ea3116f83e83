"""A quadratic response surface, and Monte Carlo on it.

A Latin hypercube gives a first surface. A second design, placed where that surface is zero, pulls
the fit to where it matters. A third, which is not fitted, measures the error for the interval.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import softmax

from distrel.arrays import Floats
from distrel.files.quantities import Number
from distrel.methods.base import Options, Verdict
from distrel.methods.direct.base import DirectMethod
from distrel.methods.direct.response_surface import Surface, products
from distrel.methods.no_failure import without_failure
from distrel.sampling import intervals
from distrel.sampling.densities import StandardNormal, walk
from distrel.sampling.designs import latin_hypercube
from distrel.sampling.estimate import Estimate
from distrel.sampling.population import Population
from distrel.sampling.sensitivity import sensitivities
from distrel.search.stepwise import Steps

CHECKS = 12
FIRST_POOL = 200_000
LARGEST_POOL = 100_000_000


class RsmOptions(Options):
    oversampling: Annotated[Number, Field(ge=1.2, le=100)] = 2.0
    """The points in each design, for each term of the quadratic."""


class ResponseSurface(DirectMethod):
    options_type = RsmOptions
    options: RsmOptions
    default_max_calls = 5000
    _answered: tuple[Surface, Population, Floats] | None = None

    def steps(self) -> Steps[Verdict]:
        study, terms = self.study, 1 + self.dimension + len(products(self.dimension)[0])
        size = max(round(self.options.oversampling * terms), 10)
        rng, crash_is_failure = np.random.default_rng(study.seed), study.on_error == "failure"

        u = latin_hypercube(size, self.dimension, rng, reach=3.0)
        g = yield u
        while np.isfinite(g[:, 0]).sum() <= terms:
            more: Floats = rng.standard_normal((terms, self.dimension))
            u, g = np.vstack([u, more]), np.vstack([g, (yield more)])
        stage = np.zeros(len(u), dtype=int)
        surface = Surface(study.space, self.system, u, g, stage, crash_is_failure)
        for count in (size, max(size // 4, CHECKS)):
            more = self._at_the_limit(surface, count, rng)
            u, g = np.vstack([u, more]), np.vstack([g, (yield more)])
            stage = np.append(stage, np.full(len(more), stage[-1] + 1))
            surface = Surface(study.space, self.system, u, g, stage, crash_is_failure)
        self._simulated = u[~np.isnan(g).any(axis=1)]
        return self._monte_carlo(surface)

    def conclude(self, rng: np.random.Generator) -> Estimate:
        if self._answered is None:
            return self.estimate
        surface, population, u = self._answered
        if not self.estimate.pf:
            return without_failure(self.estimate, self._simulated, rng)
        failing = np.column_stack([u, np.ones(len(u))])
        table = sensitivities(self.study.space, population, failing, surface.fails)
        return replace(self.estimate, sensitivity=table)

    def _at_the_limit(self, surface: Surface, count: int, rng: np.random.Generator) -> Floats:
        """Likely points of the surface's limit state, or the nearest to it if nothing fails."""
        spread = np.sqrt(1 + 16 / self.dimension)
        u = spread * rng.standard_normal((50_000, self.dimension))
        if len(failing := u[surface.fails(u)]):
            chances = softmax(np.sum(failing**2, axis=1) * (spread**-2 - 1) / 2)
            u = walk(rng.choice(failing, 5 * count, p=chances), surface.fails, rng)
            u = np.unique(u, axis=0)
        return np.asarray(u[np.argsort(np.abs(self.system.combine(surface.mean(u))))[:count]])

    def _monte_carlo(self, surface: Surface) -> Verdict:
        study, count = self.study, self.study.population or FIRST_POOL
        while True:
            population = Population(StandardNormal(self.dimension), study.seed, count)
            whole = surface.merge(list(study.scorer.score(population, surface)))
            pf, surely, possibly, *by_limit_state = (whole["counts"] / count).tolist()
            sampling = intervals.binomial(round(pf * count), count)
            width = intervals.half_width(pf, sampling)
            needed = intervals.samples_needed(count, width, study.tolerance / 2**0.5)
            if study.population or min(needed, LARGEST_POOL) <= count:
                break
            count = min(needed, LARGEST_POOL)
        self._answered = surface, population, whole["failing"]

        verdict, warnings = Verdict(True, "population" if study.population else "tolerance"), []
        if width > max(study.tolerance, 0.1 if study.population else 0):
            if not (study.population and width <= 0.6):
                verdict = Verdict(False, "sampling_error" if pf else "no_failure_found")
            advice = "Raise method.population, or use the method auto."
            if pf:
                warnings.append(f"The pool of {count:,} samples is too small for this Pf. {advice}")
        if pf and intervals.half_width(pf, (surely, possibly)) > study.tolerance:
            verdict = Verdict(False, "failed_simulations" if len(self.crashes) else "lack_of_fit")
            warnings.append(
                "A quadratic does not settle where this model fails closely enough for the "
                "tolerance. Use the method auto."
            )
        if len(self.crashes):
            warnings.append(f"The model gave no result at {len(self.crashes)} points.")
        interval = intervals.together(pf, sampling, (surely, possibly))
        cov = float(np.sqrt((1 - pf) / (pf * count))) if pf else None
        shares = {n: p / pf for n, p in zip(self.system.names, by_limit_state, strict=True) if pf}
        self.estimate = Estimate(pf, interval, cov, tuple(warnings), shares=shares)
        return verdict
