"""The distribution of a cheaper model's margin s, from samples that reach its tail.

A sample is one of subset simulation. Where an emulator's ŝ stands in for s, some runs are drawn
from the sample at known probabilities, and the difference estimator removes the emulator's error:

    E[f(s)] = Σ mass f(ŝ) + mean of w (f(s) - f(ŝ))
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from distrel.arrays import Floats
from distrel.methods.auto.cheaper.memory import SampleRecipe
from distrel.sampling.designs import systematic
from distrel.sampling.strata import Strata, stratify

Margin = Callable[[Floats], Floats]

_KEPT = 1000
"""Points of each sample, from which real runs are drawn and failure is described."""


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
