"""One Pf from a forecast with scatter, and from the drawn runs that test it.

The forecast's mean chance A has the variance a and may be biased. The difference estimate B has
the variance b and no bias. B - A then has about the variance v = b - a (Hausman 1978), and

    Pf = A + λ (B - A),    with the mean square error a + λ² v + (1 - λ)² τ²,

where τ² = max((B - A)² - v, 0) is the squared bias that the n drawn runs show, and
λ = max(n / (n + n₀), τ² / (τ² + v)). So B takes over as n grows, or as soon as it contradicts A.
"""

from collections.abc import Sequence
from itertools import count as counting

import numpy as np
from scipy.special import expit, logit
from scipy.stats import fisher_exact

from distrel.arrays import Floats, Mask, Rng
from distrel.emulators.transforms import Points
from distrel.methods.auto.memory import Draw
from distrel.methods.auto.scattered.draws import Design, by_difference, shares_of, variants, worths
from distrel.methods.auto.scattered.forecast import Forecast
from distrel.methods.auto.scattered.tuning import TUNING
from distrel.methods.auto.tuning import NEGLIGIBLE
from distrel.methods.base import Evaluations, Study
from distrel.problem.question import Section
from distrel.sampling.estimate import Estimate
from distrel.sampling.intervals import Z95
from distrel.sampling.population import fingerprint
from distrel.sampling.strata import Strata, stratify
from distrel.surrogate.model_inputs import ModelInputs

_MOST_SAMPLES = 200
_RISING = 0.1
"""The level at which runs without a result are held to be more frequent towards failure."""


class ScatterEstimator:
    strata: Strata
    """The first sample of the forecast, in the section's own space."""

    def __init__(
        self, study: Study, section: Section | None, forecast: Forecast, draws: list[Draw]
    ) -> None:
        """It updates the `draws`. Points that it takes or gives are of the whole space."""
        self.study, self.section, self.forecast, self.draws = study, section, forecast, draws
        self.space, self.system = section.space if section else study.space, forecast.system
        taken = tuple(i for i in study.model_inputs or () if i < self.space.dimension)
        self._inputs = ModelInputs.of(self.space, taken or None)
        self._worth = TUNING.forecast_worth * (1 + study.stochastic)
        self._samples: list[tuple[float, float]] = []
        self._done: list[Draw] = []
        self.open = (0.0, 0.0)
        """How far runs without a result leave Pf open, below and above."""

    def embed(self, u: Floats) -> Floats:
        return self.section.embed(u) if self.section else u

    def score(self, u: Floats) -> Floats:
        return self.forecast.score(self.embed(u))

    def mean(self, u: Floats, limit_states: Sequence[int] | None = None) -> Floats:
        margins = self.forecast.margins(Points(self.study.space, self.embed(u)))
        return margins[:, list(limit_states)] if limit_states else margins

    def settle(self, told: Evaluations, rows: dict[str, int], region: Mask) -> None:
        """Note the outcomes. `rows` finds a point in `told`, and `region` marks lasting crashes."""
        self._done = [draw for draw in self.draws if draw.key in rows]
        crashed = told.crashed[[rows[draw.key] for draw in self._done]]
        for draw, lost in zip(self._done, crashed, strict=True):
            if draw.outcome is None and (not lost or self.study.on_error == "failure"):
                draw.outcome = 1.0 if lost else self._outcome(draw, told, rows[draw.key])
                draw.seed, draw.centre = 0, []
        if crashed.any() and self.study.on_error != "failure":
            chance, weight = np.array([(draw.chance, draw.weight) for draw in self._done]).T
            risky = chance > np.median(chance)
            table = [
                [np.sum(side & each) for each in (crashed, ~crashed)] for side in (risky, ~risky)
            ]
            rising = fisher_exact(table, "greater").pvalue < _RISING
            unknown = crashed if rising else region[[rows[draw.key] for draw in self._done]]
            terms = shares_of(self._done) * weight * unknown * np.array([chance, 1 - chance])
            below, above = terms.sum(axis=1) + Z95 * np.linalg.norm(terms, axis=1)
            self.open = float(below), float(above)

    def assess(self, samples: int, rng: Rng) -> Estimate:
        """With at most so many `samples` of the forecast, or all it needs to meet the tolerance."""
        for taken in counting(len(self._samples)):
            if taken:
                pf, variance, sampling = self._combined()
                room = self._allowed(pf) - variance
                decisive = self.tested and sampling * taken / _MOST_SAMPLES < room < sampling
                fine = sampling <= TUNING.sampling_share**2 * variance
                if not decisive and (fine or taken >= samples):
                    break
            self._sample(rng)
        if pf < NEGLIGIBLE:
            return Estimate(0.0, (0.0, min(NEGLIGIBLE + self.open[1], 1.0)))
        reach = min(Z95 * np.sqrt(variance + sampling) / (pf * (1 - pf)), 20.0)  # In log odds.
        lower, upper = expit(logit(pf) + np.array([-reach, reach])).tolist()
        interval = max(lower - self.open[0], lower**2 / upper), min(upper + self.open[1], 1.0)
        cov = float(np.sqrt(variance + sampling) / pf)
        return Estimate(pf, interval, cov, calls_needed=self._calls_needed(pf, variance))

    @property
    def tested(self) -> bool:
        return len(self._done) >= TUNING.fewest_draws

    def draw(self, count: int, rng: Rng) -> Floats:
        """After `assess`."""
        (total, sampling), points = self._total(), self._design.sample(count, rng)
        whole = self.embed(points)
        for u, point, seed in zip(points, whole, rng.integers(2**31, size=count), strict=True):
            # The error of the total is the same for all runs of a round.
            draw = Draw(key=fingerprint(point), seed=int(seed))
            draw.total, draw.variance = total, count * sampling
            draw.precision = max(total**2 / self._design.variance, 1e-12)
            self.draws.append(self._design.note(u, self.score, self._inputs, draw))
        return whole

    def _sample(self, rng: Rng) -> None:
        strata = stratify(self.score, self.space.dimension, TUNING.particles, rng)
        if not self._samples:
            nearby = 0.0 if self.study.stochastic else TUNING.nearby_share
            other = stratify(self.score, self.space.dimension, TUNING.particles // 8, rng)
            self.strata, self._design = strata, Design(strata, other, nearby, rng)
            features = self.forecast.features(self.embed(strata.u))
            slope = self.forecast.scatter.gradient(*features, strata.mass)
            self._variance = float(slope @ self.forecast.scatter.covariance @ slope)
        self._samples.append(strata.mean(expit(strata.score)))

    def _total(self) -> tuple[float, float]:
        """A, and its variance from sampling."""
        mean, variance = np.mean(self._samples, axis=0)
        return float(min(mean, 1 - 1e-9)), float(variance / len(self._samples))

    def _combined(self) -> tuple[float, float, float]:
        """Pf, its variance for want of runs, and that from sampling the forecast."""
        (mean, sampling), runs = self._total(), float(worths(self._done).sum())
        # The bias may be the error of n₀ runs. Runs soon rule that out if their scatter is random.
        tested = min(runs / TUNING.fewest_draws, 1.0) * self.study.stochastic
        untested = (1 - tested) * self._design.variance / self._worth
        if len(self._done) < TUNING.fewest_draws / 4:
            return mean, self._variance + untested, sampling
        drawn, variance = by_difference(self._done, mean)
        excess, gap = max(variance - self._variance, variance / 4, 1e-300), drawn - mean
        bias = max(gap**2 - excess, 0.0)
        share = max(runs / (runs + self._worth), bias / (bias + excess))
        pf = float(np.clip(mean + share * gap, mean / 4, 1 - (1 - mean) / 4))
        variance = self._variance + share**2 * excess + (1 - share) ** 2 * max(bias, untested)
        return pf, variance, (1 - share) ** 2 * sampling

    def _allowed(self, pf: float) -> float:
        """The variance that meets the tolerance."""
        return float(np.arcsinh(self.study.tolerance) * pf / Z95) ** 2

    def _calls_needed(self, pf: float, variance: float) -> int:
        """The present variance falls as 1 / calls, but further runs add theirs as B takes over."""
        calls = self.forecast.runs * np.geomspace(1, 1e9, 1000)
        drawn = len(self._done) + calls - calls[0] + 1
        by_draws = self._design.variance * drawn / (drawn + self._worth) ** 2
        expected = np.maximum(variance * calls[0] / calls, by_draws * (calls > calls[0]))
        return int(calls[np.argmax((expected <= self._allowed(pf)) | (calls == calls[-1]))])

    def _outcome(self, draw: Draw, told: Evaluations, row: int) -> float:
        states, point = self.study.limit_states, told.u[[row]]
        if not draw.centre or states is None:
            return float(told.system.combine(told.g[row]) <= 0)
        own = self.section.project(point) if self.section else point
        u, mass = variants(own[0], self._inputs, draw.seed, draw.centre)
        outputs = {name: values[[row] * len(u)] for name, values in told.outputs.items()}
        g = states.values(Points(self.study.space, self.embed(u)).x, outputs)
        return float(f"{mass @ (told.system.combine(g) <= 0):.7g}")
