"""A quadratic response surface, and Monte Carlo on it.

A Latin hypercube gives a first surface. A second design, placed where that surface is zero, pulls
the fit to where it matters. A third, which is not fitted, measures the error for the interval.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import softmax

from distrel.arrays import Floats, Integers, Mask, Rng
from distrel.emulators.scaling import normalise
from distrel.files.settings import Number
from distrel.methods.active import without_failure
from distrel.methods.base import Options, Verdict
from distrel.methods.direct.base import DirectMethod
from distrel.problem.space import Space
from distrel.sampling import intervals
from distrel.sampling.densities import StandardNormal, walk
from distrel.sampling.designs import latin_hypercube
from distrel.sampling.estimate import Estimate
from distrel.sampling.population import Density, Population, Summary, fingerprint, joined, quota
from distrel.sampling.sensitivity import sensitivities
from distrel.search.stepwise import Steps
from distrel.surrogate.crashes import CrashRegion
from distrel.surrogate.target import Target

WEIGHTS = np.array([1.0, 10.0, 0.0])
"""In the fit, of a point that fills the space, lies at the limit state, or checks the result."""
MOST_CROSSED = 20
"""With more variables than this the cross terms are left out, as they would need too many calls."""
_FAILING_KEPT = 2**16
CHECKS = 12
FIRST_POOL = 200_000
LARGEST_POOL = 100_000_000


def products(dimension: int) -> tuple[Integers, Integers]:
    """The two variables of each term of the second order."""
    i, j = np.triu_indices(dimension)
    kept = (i == j) | (dimension <= MOST_CROSSED)
    return i[kept], j[kept]


class Surface:
    """One quadratic in the physical variables for each limit state. It is also a scoring task."""

    def __init__(self, space: Space, target: Target, u: Floats, g: Floats, stage: Integers) -> None:
        """`stage` says to which of the three designs a point belongs. NaN in `g` is a crash."""
        self.space, self.target = space, target
        crashed = np.asarray(np.isnan(g).any(axis=1))
        x, y = space.scaled(u[~crashed]), normalise(g[~crashed])
        weights = WEIGHTS[stage[~crashed]]
        errors = self._fit(x, y, weights)
        # The error at the limit state is the one that counts, unless the design shows another one.
        misjudged = (target.margin(y - errors) <= 0) != (target.margin(y) <= 0)
        counted = (weights == 0) | misjudged if np.any(weights == 0) else weights > 0
        self._error = np.sqrt(np.mean(errors[counted] ** 2, axis=0)) + 1e-100
        self._crashes = None
        if crashed.any():
            features = np.column_stack([u, self.mean(u)])
            self._crashes = CrashRegion(features, crashed, space.dimension)
        self.key = fingerprint("surface", space.describe(), target, u, g, stage)

    def mean(self, u: Floats) -> Floats:
        x = self.space.scaled(u)
        curved = [np.einsum("ij,ij->i", x @ square, x) for square in self._squares]
        return np.asarray(self._constant + x @ self._linear + np.transpose(curved))

    def fails(self, u: Floats) -> Mask:
        return self._judge(u, self.mean(u))[0]

    def __call__(self, u: Floats, density: Density, index: int) -> Summary:
        """Counts the samples that fail, surely fail and may fail; then each limit state's."""
        mean = self.mean(u)
        verdicts = self._judge(u, mean)
        by_limit_state = np.sum(mean[verdicts[0]] <= 0, axis=0)
        return {
            "counts": np.array([*map(np.sum, verdicts), *by_limit_state], dtype=float),
            "failing": u[verdicts[0]][: min(quota(_FAILING_KEPT, index), 256)],
        }

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        counts = np.sum([summary["counts"] for summary in summaries], axis=0)
        return {"counts": counts, "failing": joined(summaries, "failing")[:_FAILING_KEPT]}

    def _fit(self, x: Floats, y: Floats, weights: Floats) -> Floats:
        """By weighted least squares. Returns each point's error from a fit to all the others."""
        d, (i, j) = x.shape[1], products(x.shape[1])
        terms = np.column_stack([np.ones(len(x)), x, x[:, i] * x[:, j]])
        solver = np.linalg.pinv(terms * weights[:, None]) * weights
        coefficients, leverage = solver @ y, np.einsum("ij,ji->i", terms, solver)
        self._constant, self._linear = coefficients[0], coefficients[1 : d + 1]
        self._squares = np.zeros((y.shape[1], d, d))
        self._squares[:, i, j] = coefficients[d + 1 :].T
        return np.asarray((y - terms @ coefficients) / np.maximum(1 - leverage, 1e-6)[:, None])

    def _judge(self, u: Floats, mean: Floats) -> tuple[Mask, Mask, Mask]:
        """Which samples fail, surely fail, and may fail."""
        t, crashes = self.target.margin(mean / self._error), self._crashes
        crash = crashes.chance(np.column_stack([u, mean])) if crashes else np.zeros(len(u))
        return self.target.occurs(t, crash), *self.target.bounds(t, crash)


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
        rng = np.random.default_rng(study.seed)

        u = latin_hypercube(size, self.dimension, rng, reach=3.0)
        g = yield u
        while np.isfinite(g[:, 0]).sum() <= terms:
            more: Floats = rng.standard_normal((terms, self.dimension))
            u, g = np.vstack([u, more]), np.vstack([g, (yield more)])
        stage, target = np.zeros(len(u), int), Target(self.system, study.on_error == "failure")
        surface = Surface(study.space, target, u, g, stage)
        for count in (size, max(size // 4, CHECKS)):
            more = self._at_the_limit(surface, count, rng)
            u, g = np.vstack([u, more]), np.vstack([g, (yield more)])
            stage = np.append(stage, np.full(len(more), stage[-1] + 1))
            surface = Surface(study.space, target, u, g, stage)
        self._simulated = u[~np.isnan(g).any(axis=1)]
        return self._monte_carlo(surface)

    def conclude(self, rng: Rng) -> Estimate:
        if self._answered is None:
            return self.estimate
        surface, population, u = self._answered
        if not self.estimate.pf:
            return without_failure(self.estimate, self._simulated, rng)
        failing = np.column_stack([u, np.ones(len(u))])
        table = sensitivities(self.study.space, population, failing, surface.fails)
        return replace(self.estimate, sensitivity=table)

    def _at_the_limit(self, surface: Surface, count: int, rng: Rng) -> Floats:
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
