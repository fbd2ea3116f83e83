"""One pass of the surrogate over a population: Pf, its bounds, and the best points to learn from.

A sample is doubtful when the system's sign there is within `reach` standard deviations of
changing. Only doubtful samples are predicted in full, and only they can become candidates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Integers
from distrel.emulators.transforms import Points
from distrel.gp.bounds.screen import Band, Screen, expansion, is_of_use, take
from distrel.gp.bounds.taylor import affordable
from distrel.sampling import intervals
from distrel.sampling import population as populations
from distrel.sampling.population import Density, Population, Scorer, Summary, highest, joined
from distrel.surrogate.learning_functions import LEARNING_FUNCTIONS
from distrel.surrogate.margins import Surrogate

U_STEP = 0.01
_FAILING_KEPT = 8192
_SLAB = 16_384
_SCREEN_FROM = 50_000
"""Fewer samples than this do not repay the planning of a screen."""
Stage = Mapping[int, Band]
"""For each emulator behind a formula, a cheap bound on its prediction."""


@dataclass(frozen=True)
class Candidates:
    """The doubtful samples with the highest scores, best first."""

    u: Floats
    score: Floats
    weight: Floats
    mean: Floats
    """Of the limit state that decides the system there, like `std`."""
    std: Floats


@dataclass(frozen=True)
class Pass:
    count: int
    pf: float
    error: float
    """The standard error of `pf` from sampling."""
    bounds: tuple[float, float]
    """Pf with every limit state moved by 1.96 standard deviations, up and down."""
    misclassified: float
    """The expected probability of the samples whose sign is wrong."""
    wrong_samples: float
    """Their expected number."""
    failing_samples: int
    least_u: float
    """The least U of any sample; `reach` when no sample is doubtful."""
    u_counts: Floats
    """The number of doubtful samples in each `U_STEP` of U, from 0 to `reach`."""
    crash_probability: float
    by_limit_state: Floats
    """The probability that the system fails and each limit state with it."""
    candidates: Candidates
    failing: Floats
    """Some of the failing samples: their coordinates, and their weight in the last column."""

    @property
    def cov(self) -> float | None:
        return self.error / self.pf if self.pf > 0 else None

    @property
    def sampling_interval(self) -> tuple[float, float]:
        return intervals.weighted(self.pf, self.error, self.count)

    @property
    def interval(self) -> tuple[float, float]:
        return intervals.together(self.pf, self.sampling_interval, self.bounds)


class PassTask:
    def __init__(
        self,
        surrogate: Surrogate,
        population: Population,
        learning: str = "u",
        reach: float = 4.0,
        keep: int = 256,
        screened: bool = True,
        beyond: float = 0.0,
    ) -> None:
        self.surrogate, self.learning, self.reach, self.keep = surrogate, learning, reach, keep
        self.failing_kept = max(_FAILING_KEPT // population.chunks, 16)
        self.beyond = beyond
        self.key = populations.fingerprint(
            surrogate.key, learning, reach, keep, self.failing_kept, beyond
        )
        self._screens = None
        # The crash region depends on the values of the means, which a screen does not give.
        if screened and not surrogate.in_region.any():
            typical = population.density.sample(1024, np.random.default_rng(0))
            self._screens = Screens(surrogate, reach, typical, population.count)

    def __call__(self, u: Floats, density: Density, index: int) -> Summary:
        target = self.surrogate.target
        if self.beyond:
            u = u[np.einsum("ij,ij->i", u, u) > self.beyond**2]
        predict = self._screens or (lambda u: (u, *self.surrogate.predict(u)))
        slabs = [predict(u[start : start + _SLAB]) for start in range(0, len(u) or 1, _SLAB)]
        u, mean, std = (np.concatenate(parts) for parts in zip(*slabs, strict=True))
        weight, t = density.weights(u), target.margin(mean / std)
        crash = self.surrogate.crash_chance(u, mean)
        failing, (surely, possibly) = target.occurs(t, crash), target.bounds(t, crash)
        usable = (np.abs(t) <= self.reach) & (crash < 0.5) & (weight > 0)
        wrong = ndtr(-np.abs(t[usable]))
        sums = [
            weight[failing].sum(),
            np.sum(weight[failing] ** 2),
            weight[surely].sum(),
            weight[possibly].sum(),
            weight[usable] @ wrong,
            wrong.sum(),
            failing.sum(),
            weight @ crash,
            *((weight * failing) @ (mean <= 0)),
        ]
        steps = (np.abs(t[usable]) / U_STEP).astype(int)
        kept = np.flatnonzero(failing)[
            : min(self.failing_kept, populations.quota(_FAILING_KEPT, index))
        ]
        return {
            "sums": np.array(sums),
            "least_u": np.array([np.abs(t[usable]).min(initial=self.reach)]),
            "u_counts": np.bincount(steps, minlength=int(self.reach / U_STEP) + 1).astype(float),
            "candidates": self._best(u[usable], weight[usable], mean[usable], std[usable]),
            "failing": np.column_stack([u[kept], weight[kept]]),
        }

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        return {
            "sums": joined(summaries, "sums"),
            "least_u": joined(summaries, "least_u").min(keepdims=True),
            "u_counts": np.sum([summary["u_counts"] for summary in summaries], axis=0),
            "candidates": highest(joined(summaries, "candidates"), self.keep),
            "failing": joined(summaries, "failing")[:_FAILING_KEPT],
        }

    def _best(self, u: Floats, weight: Floats, means: Floats, stds: Floats) -> Floats:
        deciding = np.arange(len(u)), self.surrogate.system.deciding(means / stds)
        mean, std = means[deciding], stds[deciding]
        score = LEARNING_FUNCTIONS[self.learning](mean, std, u)
        best = np.argsort(-score, kind="stable")[: self.keep]
        return np.column_stack([score[best], weight[best], mean[best], std[best], u[best]])


def learning_pass(
    scorer: Scorer,
    population: Population,
    surrogate: Surrogate,
    learning: str = "u",
    reach: float = 4.0,
    keep: int = 256,
    beyond: float = 0.0,
) -> Pass:
    """Samples within `beyond` of the origin count as safe, unseen."""
    screened = population.count >= _SCREEN_FROM
    task = PassTask(surrogate, population, learning, reach, keep, screened, beyond)
    whole: Summary = {}
    for summary in scorer.score(population, task):
        whole = task.merge([whole, summary] if whole else [summary])
        # Chunk by chunk, so that the rounding is the same however the summaries were grouped.
        by_chunk = whole["sums"].reshape(-1, 8 + len(surrogate.system.names))
        whole["sums"] = np.add.accumulate(by_chunk)[-1]
    count, sums, best = population.count, whole["sums"], whole["candidates"]
    pf, square, lower, upper, misclassified, _, _, crash = (sums[:8] / count).tolist()
    if sums[6] == count:  # the weights add up to one only on average
        pf = square = 1.0
    return Pass(
        count=count,
        pf=min(pf, 1.0),
        error=float(np.sqrt(max(square - pf**2, 0.0) / count)),
        bounds=(min(lower, 1.0), min(upper, 1.0)),
        misclassified=misclassified,
        wrong_samples=float(sums[5]),
        failing_samples=int(sums[6]),
        least_u=float(whole["least_u"][0]),
        u_counts=whole["u_counts"],
        crash_probability=min(crash, 1.0),
        by_limit_state=sums[8:] / count,
        candidates=Candidates(best[:, 4:], *best[:, :4].T),
        failing=whole["failing"],
    )


class Screens:
    def __init__(self, surrogate: Surrogate, reach: float, typical: Floats, count: int) -> None:
        """`typical` is a small sample of the `count` points to come. They affect speed alone."""
        self._surrogate, emulators = surrogate, surrogate.emulators
        inputs = surrogate.inputs(typical)
        self._direct = {
            j: (k, Screen(each.interpolant, reach * each.inflation, inputs[k], count))
            for j, k in enumerate(surrogate.plan.margins)
            if isinstance(k, int)
            for each in [emulators[k]]
        }
        self._stages = {j: self._stage(j, reach, typical, count) for j in surrogate.formulas}

    def __call__(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The samples that fail or might, which are few when failure is rare, with their means
        and deviations. Where a sign is settled, the mean is infinite."""
        surrogate, points = self._surrogate, self._surrogate.points(np.asfortranarray(u))
        signs = np.zeros((len(surrogate.system.names), len(u)), dtype=np.int8)
        for j, (k, screen) in self._direct.items():
            signs[j] = screen(surrogate.emulators[k].inputs(points))
        known = surrogate.known(points)
        for j, stage in self._stages.items():
            signs[j] = self._signs(j, stage, points, known) if stage else 0

        rows = np.flatnonzero(~surrogate.system.combine(signs.T > 0))
        signs = signs.take(rows, axis=1)
        mean, std = np.copysign(np.inf, signs, dtype=float), np.ones(signs.shape)
        for j, (k, _) in self._direct.items():
            emulator, left = surrogate.emulators[k], np.flatnonzero(signs[j] == 0)
            x = take(emulator.inputs(points), rows[left])
            mean[j, left], std[j, left] = emulator.predict(x)
        if formulas := list(self._stages):
            left = np.flatnonzero((signs[formulas] == 0).any(axis=0))
            both = np.ix_(np.array(formulas), left)
            mean[both], std[both] = (part.T for part in surrogate.predict(u[rows[left]], formulas))
        return u.take(rows, axis=0), mean.T, std.T

    def _signs(
        self, j: int, stage: Stage, points: Points, known: dict[str, Floats | float]
    ) -> Integers:
        ranges = {}
        for k, band in stage.items():
            emulator = self._surrogate.emulators[k]
            middle, half = band(emulator.inputs(points))
            ranges[k] = emulator.span(middle[None], half[None])
        low, high = self._surrogate.span(j, ranges, known)
        return np.asarray((low > 0).astype(np.int8) - (high < 0))

    def _stage(self, j: int, reach: float, typical: Floats, count: int) -> Stage:
        """Empty if no bound is of use."""
        surrogate, points, stage = self._surrogate, self._surrogate.points(typical), {}
        margins = surrogate.mean(typical, [j])[:, 0]
        for k in surrogate.plan.needs(j):
            emulator = surrogate.emulators[k]
            if (model := emulator.interpolant) is None or not affordable(model, count):
                return {}
            far = reach * emulator.inflation
            stage[k] = expansion(model, far, emulator.inputs(points), margins)
        known = surrogate.known(points)
        return stage if stage and is_of_use(self._signs(j, stage, points, known), margins) else {}
