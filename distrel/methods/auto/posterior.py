"""The posterior distribution of Pf, given the simulations.

A few hundred doubtful samples u_i, each with its probability m_i, stand for all of them. Drawing
the limit states G there jointly from the emulators' posterior gives draws of

    Pf - Pf(mean) = Σ m_i (1[G(u_i) <= 0] - 1[μ(u_i) <= 0])

Errors in different places partly cancel, so this is narrower than moving the whole boundary by two
standard deviations. See Bect et al. (2012).
"""

from collections import defaultdict

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri, ndtr

from distrel.arrays import Floats
from distrel.methods.auto.density import Sample
from distrel.methods.auto.tuning import TUNING
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.posterior import Posterior, Process

_DRAWS = 400
_IDLE = 1e-3
"""Derived: a process with a smaller share of the error changes no digit of the interval."""


class PfPosterior:
    def __init__(
        self,
        surrogate: Surrogate,
        sample: Sample,
        extra: Floats,
        batch: int,
        rng: np.random.Generator,
    ) -> None:
        """`extra` points are candidates beside the samples, for a batch of up to `batch`."""
        self._surrogate, system = surrogate, surrogate.system
        t = system.combine(sample.mean / sample.std)
        workable = sample.mass * (sample.crash < 0.5)
        self.misclassified = float(workable @ ndtr(-np.abs(t)))
        """The expected probability of the samples whose sign is wrong."""

        chances = workable * ndtr(-np.abs(t) / TUNING.caution)
        rows, repeats = _resample(chances, max(TUNING.posterior_points, 4 * batch), rng)
        extra = extra[surrogate.crash_chance(extra, surrogate.mean(extra)) < 0.5]
        self.u = np.concatenate([sample.u[rows], extra])
        self._mass = np.r_[repeats * sample.mass[rows], np.zeros(len(extra))]
        self._mean, std = surrogate.predict(self.u)
        self._t, self.joint = self._mean / std, Posterior(surrogate, self.u)

        pivotal = self._mass[:, None] * self._pivotal_chances()
        influence = np.sum(pivotal * ndtr(-np.abs(self._t) / TUNING.caution), axis=0)
        self._limit_states = np.flatnonzero(influence > _IDLE * influence.sum()).tolist()
        slopes: dict[Process, Floats] = defaultdict(lambda: np.zeros(len(self.u)))
        for j in self._limit_states:
            slope = pivotal[:, j] * np.exp(-0.5 * (self._t[:, j] / TUNING.boundary_width) ** 2)
            for process, share in self.joint.shares(j, self._t[:, j], rng).items():
                slopes[process] += slope * share
        total = max(sum(float(np.abs(slope).sum()) for slope in slopes.values()), 1e-300)
        self.sensitivities = {
            process: slope / total
            for process, slope in slopes.items()
            if np.abs(slope).sum() >= _IDLE * total
        }
        """How fast each sample's part of Pf changes with each process, in its deviations."""
        self.covariances = {p: self.joint.covariance(p) for p in self.sensitivities}

    @property
    def emulators(self) -> list[int]:
        """The emulators whose errors could change Pf."""
        return sorted({emulator for emulator, _ in self.sensitivities})

    def shifts(self, rng: np.random.Generator) -> Floats:
        """Draws of the true Pf less the surrogate's."""
        if not self.sensitivities:
            return np.zeros(1)
        system, errors = self._surrogate.system, {}
        freedom = max(TUNING.least_freedom, len(self._surrogate.u) / TUNING.points_a_freedom)
        quantiles = (np.arange(_DRAWS // 2) + 0.5) / (_DRAWS // 2)
        scale = np.sqrt(freedom / chdtri(freedom, quantiles))[:, None]
        for process, covariance in self.covariances.items():
            root = _root(covariance, self.joint.std(process))
            half = scale * rng.standard_normal((_DRAWS // 2, root.shape[1])) @ root.T
            errors[process] = np.vstack([half, -half])
        holds = np.repeat((self._mean > 0).T[:, None], _DRAWS, axis=1)
        for j in self._limit_states:
            holds[j] = self.joint.margin(j, errors, _DRAWS) > 0
        failing = ~system.combine(np.moveaxis(holds, 0, -1))
        return np.asarray(failing @ self._mass - self._mass @ (system.combine(self._mean) <= 0))

    def _pivotal_chances(self) -> Floats:
        """The chance that each limit state decides the system, at each point."""
        t, system = self._t / TUNING.caution, self._surrogate.system
        chances = np.empty_like(t)
        for j in range(t.shape[1]):
            own = np.arange(t.shape[1]) == j
            failed, held = (system.combine(np.where(own, sign, t)) for sign in (-np.inf, np.inf))
            chances[:, j] = ndtr(-failed) - ndtr(-held)
        return chances


def _resample(chances: Floats, count: int, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Rows by systematic sampling in proportion to `chances`, and how many each stands for."""
    if not chances.sum() > 0:
        return np.zeros(0, dtype=int), np.zeros(0)
    # Rows that would be drawn more than once are taken once, which leaves more draws for the rest.
    chances, level = chances / chances.sum(), 1.0 / count
    for _ in range(8):
        sure = chances >= level
        level = max(chances[~sure].sum() / max(count - sure.sum(), 1), 1e-9)
    included = np.minimum(chances / level, 1.0)
    rows = np.flatnonzero(np.diff(np.floor(rng.random() + np.r_[0.0, np.cumsum(included)])))
    return rows, 1.0 / included[rows]


def _root(covariance: Floats, std: Floats) -> Floats:
    """A root of low rank, by pivoted Cholesky, which stands a matrix that rounding has spoilt."""
    factor, pivots, rank, _ = lapack.dpstrf(covariance / np.outer(std, std), tol=1e-3, lower=1)
    root = np.tril(factor)[np.argsort(pivots), : max(rank, 1)]
    return np.asarray(root * (std / np.maximum(np.linalg.norm(root, axis=1), 1e-12))[:, None])
