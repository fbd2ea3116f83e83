"""A round of the correction over the cheaper margin alone. `thresholds` has the estimator.

The pilots put the cheaper margin on the real one's scale. Probes then run the real model where the
cheaper one is safest, since another failure mode shows best there. All later runs are drawn near
failure, and each round first buys the cheaper runs that narrow the interval more for their cost.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from distrel.arrays import Floats
from distrel.methods.auto.cheaper.guide import Guide
from distrel.methods.auto.cheaper.thresholds import (
    Sample,
    SampleRecipe,
    Thresholds,
    pooled,
    resampled,
)
from distrel.methods.auto.cheaper.tuning import TUNING
from distrel.methods.auto.tuning import NEGLIGIBLE
from distrel.methods.base import Evaluations, Proposal, Request, Verdict
from distrel.sampling.estimate import Estimate
from distrel.sampling.failures import GROUPS, Failures
from distrel.sampling.intervals import Z95, half_width
from distrel.sampling.strata import MOST_LEVELS, Strata
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs

_PARTICLES, _EMULATED_PARTICLES, _MOST_NUMBERS = 1000, 8000, 2_000_000
_FEWEST_RUNS, _MOST_SAMPLES = 40, 60
_PROBE_SCORE, _PROBE_CANDIDATES = 2.0, 200
"""Tuned. Every input of a probe lies so many deviations from its median."""
_OUTLIER = 4.0


class MarginRound:
    def __init__(
        self, guide: Guide, told: Evaluations, inputs: ModelInputs, drawn: dict[int, Sample]
    ) -> None:
        """`drawn` spares drawing the guide's samples again. It is updated."""
        self._guide, self._told, self._inputs, self._drawn = guide, told, inputs, drawn
        self._memory = memory = guide.memory
        self._study, self._emulator = guide.study, None
        if memory.emulator:
            own, study = guide.evaluations(), guide.study
            given = own.system, own.u, own.g, study.limit_states, own.outputs
            self._emulator = Surrogate.rebuild(memory.emulator, study.space, *given)
        spread = guide.real[: memory.wide or None].std(axis=0)
        if not memory.lines:
            pairs = zip(guide.own.T, (guide.real / spread).T, strict=True)
            memory.lines = [tuple(np.polyfit(own, real, 1).tolist()) for own, real in pairs]
            memory.wide = len(told.u)
        self._s, self._g = self._true(told.u), told.system.combine(told.g / spread)
        first = memory.wide + TUNING.probes
        self._runs = max(len(told.u) - first, 0)
        rows = slice(first, None) if self._runs >= TUNING.pilots else slice(None)
        self._thresholds = Thresholds(self._s[rows], self._g[rows])
        self.estimate = Estimate()

    def is_contradicted(self) -> bool:
        """Whether a pilot or a probe lies so far below its forecast that another mode may govern.

        The runs near failure prove nothing: their scatter, however long its tail, is in Pf.
        """
        centre, width = self._thresholds.logistic
        forecast = self._s - centre
        slack = TUNING.undercut * np.abs(forecast) + _OUTLIER * width * np.pi / np.sqrt(3)
        below = (self._g < forecast - slack)[: len(self._g) - self._runs]
        return self._runs >= TUNING.pilots and bool(below.any())

    def learn(self, request: Request, spare: float) -> Proposal | Verdict:
        """With `spare` cost left to spend."""
        rng, pending, tolerance = request.rng, len(request.pending), self._study.tolerance
        if (probes := self._memory.wide + TUNING.probes - len(self._told.u)) > 0:
            return Proposal(self._probes(max(probes - pending, 0), rng), self.estimate)
        limit = self._guide.spent + spare
        while True:
            self._samples = [self._sample(recipe) for recipe in self._memory.samples]
            pf, variances = self._thresholds.estimate(self._samples) if self._samples else (0, None)
            if not (recipe := self._next_sample(variances, limit - self._guide.spent, rng)):
                break
            self._memory.samples.append(recipe)
        if variances is not None and self._runs >= TUNING.pilots:
            self.estimate = self._estimate(pf, variances)
        if self._runs >= TUNING.fewest_draws and self.estimate.interval:
            if not pf:
                return Verdict(False, "no_failure_found")
            if half_width(pf, self.estimate.interval) <= tolerance:
                return Verdict(True, "tolerance")
        if not self._samples:
            return Verdict(False, "max_cost")
        kept = pooled([sample.kept for sample in self._samples])
        return Proposal(self._near_failure(kept, request), self.estimate)

    def failures(self) -> Failures | None:
        """Each sample counts by its chance of failure."""
        if not self.estimate.pf:
            return None
        kept = pooled([sample.kept for sample in self._samples])
        mass = kept.mass * self._thresholds.chance(kept.score)
        rows = np.flatnonzero(mass)
        return Failures(
            kept.u[rows], mass[rows] * self.estimate.pf / mass.sum(), kept.family[rows] % GROUPS
        )

    def _estimate(self, pf: float, variances: Floats) -> Estimate:
        if not pf:
            return Estimate(0.0, (0.0, NEGLIGIBLE))
        allowed = (math.asinh(self._study.tolerance) / Z95) ** 2
        more = self._runs * (variances.sum() / allowed - 1)
        needed = len(self._told.u) + math.ceil(max(more, 0))
        interval, cov = self._thresholds.interval(pf, variances), math.sqrt(variances[1:].sum())
        return Estimate(pf, interval, cov, calls_needed=needed)

    def _next_sample(
        self, variances: Floats | None, spare: float, rng: np.random.Generator
    ) -> SampleRecipe | None:
        """None unless it narrows the interval more than real runs of the same cost would."""
        recipes, cost = self._memory.samples, self._guide.cost
        centre, width = self._thresholds.logistic
        most = _MOST_NUMBERS // self._study.space.dimension
        seed = int(rng.integers(2**31))
        recipe = SampleRecipe(seed=seed, centre=centre, width=width, particles=0)
        affordable = spare / 2 / cost
        if self._emulator:
            runs, recipe.particles = sum(r.runs for r in recipes), min(_EMULATED_PARTICLES, most)
        else:
            runs = sum(len(sample.whole.mass) for sample in self._samples)
            particles = sum(r.particles for r in recipes)
            wanted = particles // 2 * min(1, 2 * affordable / runs) if runs else _PARTICLES
            recipe.particles = int(min(wanted, most, np.inf if runs else affordable / MOST_LEVELS))
        if recipe.particles < _FEWEST_RUNS or len(recipes) >= _MOST_SAMPLES:
            return None
        if variances is None:
            recipe.runs = int(min(_FEWEST_RUNS, affordable)) if self._emulator else 0
            return recipe
        if self._runs < TUNING.pilots:
            return None
        floor = TUNING.negligible * max(variances[0], (self._study.tolerance / Z95) ** 2)
        bought = variances[2 if self._emulator else 1]
        if bought > max(floor, variances[0] * runs * cost / self._runs):
            recipe.runs = int(min(max(runs, _FEWEST_RUNS), affordable)) if self._emulator else 0
            if recipe.runs >= _FEWEST_RUNS or not self._emulator:
                return recipe
        free = self._emulator and variances[1] > 2 * floor
        return recipe.model_copy(update={"runs": 0}) if free else None

    def _sample(self, recipe: SampleRecipe) -> Sample:
        if recipe.seed not in self._drawn:
            dimension = self._study.space.dimension
            self._drawn[recipe.seed] = Sample.draw(recipe, dimension, self._sampled, self._true)
        return self._drawn[recipe.seed]

    def _near_failure(self, kept: Strata, request: Request) -> Floats:
        centre, width = self._thresholds.logistic
        chance = expit((centre - kept.score) / width)
        known = {point.tobytes() for point in (*self._told.u, *request.pending)}
        fresh = replace(kept, mass=kept.mass * [point.tobytes() not in known for point in kept.u])
        drawn = resampled(fresh, chance * (1 - chance) + 1e-300, request.count, request.rng)
        return np.asarray(np.unique(drawn.u, axis=0))

    def _probes(self, count: int, rng: np.random.Generator) -> Floats:
        signs = rng.choice([-1.0, 1.0], (_PROBE_CANDIDATES, self._inputs.dimension))
        u = np.unique(_PROBE_SCORE * signs, axis=0) @ self._inputs.basis.T
        u += 0.1 * rng.standard_normal(u.shape)
        return np.asarray(np.resize(u[np.argsort(-self._sampled(u))], (count, u.shape[1])))

    def _sampled(self, u: Floats) -> Floats:
        return self._margin(self._emulator.values(u)) if self._emulator else self._true(u)

    def _true(self, u: Floats) -> Floats:
        """A run without a result counts as on the boundary, where the real runs will test it."""
        return np.nan_to_num(self._margin(self._guide.run(u)))

    def _margin(self, g: Floats) -> Floats:
        slopes, intercepts = np.transpose(self._memory.lines)
        return np.asarray(self._told.system.combine(g * slopes + intercepts))
