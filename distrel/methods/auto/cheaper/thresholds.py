"""Pf from a correction over the cheaper margin alone, whatever the number of inputs.

Near failure the real margin is g = b (s - t), with s the cheaper one and t a threshold that
scatters. Each real run shows one threshold, t = s - g / b. With F the distribution function of s,

    Pf = mean of F(t) over the real runs

F comes from samples of subset simulation. Where an emulator's ŝ stands in for s, some runs are
drawn from a sample at known probabilities, and the difference estimator removes its error:

    E[f(s)] = Σ mass f(ŝ) + mean of w (f(s) - f(ŝ))

So Pf's variance has three parts: from the few real runs, from the samples, and from the runs that
correct those. Each falls as one over what is spent on it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel
from scipy.special import expit, logit, stdtrit

from distrel.arrays import Floats
from distrel.methods.auto.cheaper.tuning import TUNING
from distrel.methods.auto.tuning import NEGLIGIBLE
from distrel.sampling.designs import systematic
from distrel.sampling.strata import Strata, stratify

Margin = Callable[[Floats], Floats]

_KEPT = 1000
"""Points of each sample, from which real runs are drawn and failure is described."""
_LOGISTIC = np.sqrt(3) / np.pi
"""Derived: the scale of a logistic distribution, over its standard deviation."""
_NARROWEST = 0.05
"""Tuned. In the spread of the margin: runs lie at least so far apart, which shows the slope."""


class SampleRecipe(BaseModel, extra="forbid"):
    """From which a sample of the cheaper margin is drawn again, bit for bit."""

    seed: int
    centre: float
    width: float
    """The chance of failure is taken as logistic in the margin, with this centre and scale."""
    particles: int
    runs: int = 0
    """Of the cheaper model, to correct a sample of its emulator."""


@dataclass(frozen=True)
class Sample:
    """The `score` of each of these `Strata` is a margin."""

    whole: Strata
    """Without its points, which may be too many to hold."""
    kept: Strata
    difference: Strata | None
    """Each run twice: as s with the mass w / runs, and as ŝ with the opposite."""

    @classmethod
    def draw(cls, recipe: SampleRecipe, dimension: int, sampled: Margin, true: Margin) -> "Sample":
        rng, centre, width = np.random.default_rng(recipe.seed), recipe.centre, recipe.width
        found = stratify(lambda u: (centre - sampled(u)) / width, dimension, recipe.particles, rng)
        chance, found = expit(found.score), replace(found, score=centre - width * found.score)
        kept, difference = resampled(found, np.sqrt(chance), _KEPT, rng), None
        if recipe.runs:
            runs = resampled(found, np.sqrt(chance * (1 - chance)), recipe.runs, rng)
            margins, pairs = np.r_[true(runs.u), runs.score], np.tile(np.arange(recipe.runs), 2)
            difference = Strata(runs.u[:0], np.r_[runs.mass, -runs.mass], margins, pairs)
        return cls(replace(found, u=found.u[:0].copy()), kept, difference)


def resampled(strata: Strata, preference: Floats, count: int, rng: np.random.Generator) -> Strata:
    """So many points in proportion to mass times `preference`, with masses that undo the latter."""
    weights = strata.mass * preference
    rows = systematic(weights, count, rng)
    mass = weights.sum() / count / preference[rows]
    return Strata(strata.u[rows], mass, strata.score[rows], strata.family[rows])


def pooled(parts: list[Strata]) -> Strata:
    """One sample of several, each counting by its number of independent families."""
    sizes = np.array([part.family.max() + 1 for part in parts])
    return Strata(
        np.concatenate([part.u for part in parts]),
        np.concatenate([part.mass * n / sizes.sum() for part, n in zip(parts, sizes, strict=True)]),
        np.concatenate([part.score for part in parts]),
        np.concatenate([p.family + n for p, n in zip(parts, sizes.cumsum() - sizes, strict=True)]),
    )


@dataclass(frozen=True)
class Thresholds:
    s: Floats
    g: Floats
    """Both (runs,), on a scale on which b is about 1."""

    @property
    def slope(self) -> tuple[float, float]:
        """b and its standard error, by least squares with a normal prior."""
        s, misfit = self.s - self.s.mean(), self.g - self.s
        variance = max(float(np.var(misfit, ddof=1)), 1e-12)
        precision = s @ s / variance + TUNING.slope_error**-2
        return max(1 + float(s @ misfit / variance / precision), 0.2), float(precision**-0.5)

    def at(self, slope: float | None = None) -> Floats:
        return self.s - self.g / (slope or self.slope[0])

    @property
    def logistic(self) -> tuple[float, float]:
        """The centre and scale of the next threshold."""
        t = self.at()
        spread = float(t.std(ddof=1) * np.sqrt(1 + 1 / len(t)))
        return float(t.mean()), _LOGISTIC * max(spread, _NARROWEST)

    def chance(self, s: Floats) -> Floats:
        """That a point fails: the share of the thresholds that its s does not exceed."""
        return np.asarray(1 - np.searchsorted(np.sort(self.at()), s) / len(self.s))

    def estimate(self, samples: list[Sample]) -> tuple[float, Floats]:
        """Pf, and the three parts of its variance over Pf²."""
        differences = [sample.difference for sample in samples if sample.difference]
        terms = [pooled(each) for each in ([s.whole for s in samples], differences) if each]
        margins, mass = np.hstack([(term.score, term.mass) for term in terms])
        order, (slope, error), count = np.argsort(margins), self.slope, len(self.s)
        below = np.r_[0.0, np.cumsum(mass[order])]
        f, moved = (
            below[np.searchsorted(margins[order], self.at(b), "right")].clip(0.0, 1.0)
            for b in (slope, slope + error)
        )
        if (pf := float(f.mean())) < NEGLIGIBLE:
            return 0.0, np.ones(3)
        # F(t) is skewed, and a few values of it mostly show too little of its variance.
        lognormal = min(np.expm1(np.var(np.log(np.maximum(f, pf / 30)), ddof=1)), 1 / pf - 1)
        real = max(np.var(f / pf, ddof=1), lognormal) / count + (moved.mean() / pf - 1) ** 2
        sampling = [term.mean(self.chance(term.score))[1] / pf**2 for term in terms]
        return min(pf, 1 - 1e-9), np.array([real, *sampling, 0.0][:3])

    def interval(self, pf: float, variances: Floats) -> tuple[float, float]:
        """Symmetric in log odds. The real runs' part has Student's quantile."""
        quantiles = stdtrit([len(self.s) - 1, np.inf, np.inf], 0.975)
        reach = min(float(np.sqrt(quantiles**2 @ variances)) / (1 - pf), 20.0)
        return float(expit(logit(pf) - reach)), float(expit(logit(pf) + reach))
