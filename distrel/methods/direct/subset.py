"""Subset simulation (Au and Beck, 2001) with adaptive conditional sampling (Papaioannou, 2015).

Each level keeps the tenth of its samples that is nearest to failure, and Markov chains grow them
back to a whole level. Samples that descend from different first-level samples are all but
independent, so the scatter between these families gives an error that includes every correlation,
within the chains and between the levels.
"""

from dataclasses import dataclass, replace

import numpy as np

from distrel.arrays import Floats, Integers, Rng
from distrel.methods.base import Study, Verdict
from distrel.methods.direct.base import DirectSampler
from distrel.sampling.estimate import Estimate
from distrel.sampling.failures import GROUPS, Failures, jackknife
from distrel.sampling.sensitivity import sample_sensitivities
from distrel.search.stepwise import Steps

CHAIN = 10
"""The length of a chain, and so the factor between the probabilities of two levels."""
FIRST_RUN = 2000
LARGEST_RUN = 200_000
RAREST = 1e-16
ACCEPTANCE = 0.44


@dataclass(frozen=True)
class Level:
    u: Floats
    g: Floats
    family: Integers
    probability: float
    """Of the region that these samples fill."""

    def take(self, rows: Integers) -> "Level":
        return Level(self.u[rows], self.g[rows], self.family[rows], self.probability)


class Subset(DirectSampler):
    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._runs: list[Level] = []
        self._passed: list[Level] = []
        self._scale: Floats = np.ones(1)

    def steps(self) -> Steps[Verdict]:
        """Independent runs, pooled, until the tolerance is met or `population` is used up."""
        rng = np.random.default_rng(self.study.seed)
        for size in self.blocks(self._run_size, FIRST_RUN):
            self._runs.append((yield from self._run(size, rng)))
            if not self._tally():
                return Verdict(False, "no_failure_found")
        return self.sampled_verdict()

    def conclude(self, rng: Rng) -> Estimate:
        if not self._runs:
            return Estimate(warnings=("The budget ended before the chains reached failure.",))
        pool, mass = self._pooled()
        mass = mass * self.counted(pool.g)
        # The levels on the way show the limit states between the origin and the failure region.
        known = _joined([pool, *self._passed], 1.0)
        padded = np.pad(mass, (0, len(known.u) - len(mass)))
        sensitivity = sample_sensitivities(
            self.study.space, known.u, known.g, self.system, padded, self.study.seed, known.family
        )
        return replace(self.estimate, shares=self.shares(pool.g, mass), sensitivity=sensitivity)

    def _run_size(self, lacking: int) -> int:
        wanted = lacking if self.study.population else max(lacking, FIRST_RUN)
        return CHAIN * -(-min(wanted, LARGEST_RUN) // CHAIN)

    def _run(self, size: int, rng: Rng) -> Steps[Level]:
        """The last level of one run."""
        u = rng.standard_normal((size, self.dimension))
        level, spread = Level(u, (yield u), np.arange(size) % GROUPS, 1.0), 0.6
        sound = level.g[~np.isnan(level.g).any(axis=1)]
        if len(sound):
            # In their own units, the limit state with the smallest numbers would lead every chain.
            self._scale = np.where(np.ptp(sound, axis=0) > 0, sound.std(axis=0), 1.0)
        while level.probability > RAREST:
            margin = self._margin(level.g)
            threshold = np.sort(margin)[size // CHAIN - 1]
            if threshold == margin.max():
                threshold = margin[margin < threshold].max(initial=-np.inf)
            if threshold <= 0:
                break
            self._passed.append(level.take(rng.permutation(size)[:200]))
            kept = np.flatnonzero(margin <= threshold)
            seeds = level.take(np.resize(rng.permutation(kept), size // CHAIN))
            states, spread = yield from self._chains(seeds, threshold, spread, rng)
            level = _joined(states, level.probability * len(kept) / size)
        return level

    def _chains(
        self, state: Level, threshold: float, spread: float, rng: Rng
    ) -> Steps[tuple[list[Level], float]]:
        states = [state]
        for step in range(1, CHAIN):
            u = np.sqrt(1 - spread**2) * state.u + spread * rng.standard_normal(state.u.shape)
            g = yield u
            moved = (self._margin(g) <= threshold)[:, None]
            state = replace(state, u=np.where(moved, u, state.u), g=np.where(moved, g, state.g))
            states.append(state)
            spread = min(spread * np.exp((moved.mean() - ACCEPTANCE) / np.sqrt(step)), 1.0)
        return states, spread

    def _margin(self, g: Floats) -> Floats:
        """Chains treat a crash as failure, so that the last level holds both in proportion."""
        return np.where(np.isnan(g).any(axis=1), -np.inf, self.system.combine(g / self._scale))

    def _pooled(self) -> tuple[Level, Floats]:
        """The last levels of all runs, and the probability that each sample stands for."""
        mass = np.concatenate([np.full(len(run.u), run.probability) for run in self._runs])
        return _joined(self._runs, 1.0), mass / len(mass)

    def _tally(self) -> bool:
        """Set the estimate, and say whether any sample has failed or crashed."""
        pool, mass = self._pooled()
        crashed, counted = np.isnan(pool.g).any(axis=1), self.counted(pool.g)
        samples = Failures(pool.u, mass, pool.family)
        possible = jackknife(samples.integral(1.0 * (counted | crashed)))
        count = int(1 / mass.max())
        failed = jackknife(samples.integral(1.0 * counted))
        self.report(failed, possible, float(mass[crashed].sum()), count)
        return possible[0] > 0


def _joined(levels: list[Level], probability: float) -> Level:
    return Level(
        np.vstack([level.u for level in levels]),
        np.vstack([level.g for level in levels]),
        np.concatenate([level.family for level in levels]),
        probability,
    )
