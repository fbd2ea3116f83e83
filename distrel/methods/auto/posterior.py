"""How far Pf could be from the surrogate's value, and which simulations would narrow that most.

A few hundred doubtful samples stand for all of them. Drawing the models there jointly, from
their posterior, gives the distribution of Pf. Errors in different places partly cancel, so
this is narrower than moving the whole boundary by two standard deviations.
"""

from collections import defaultdict

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri, ndtr

from distrel.arrays import Floats, Mask
from distrel.emulators.transforms import ModelInputs
from distrel.gp.conditioning import Conditioning
from distrel.methods.auto.density import CAUTION, Sample
from distrel.sampling.kmeans import weighted_kmeans
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.posterior import Posterior, Process

FARTHEST_SCORE = 8.0
"""No simulation is proposed beyond this normal score, up to which the transforms are exact."""
_POINTS = 300
_DRAWS = 400
_IDLE = 1e-3
"""A model with less than this share of the doubt is taken as exact."""
_PULL_WIDTH = 1.2
"""In deviations: how far from the boundary a sample still attracts a simulation."""
_FREEDOM = 8
"""The draws are Student's t, since the variance is itself estimated from few forecasts."""
_POINTS_A_FREEDOM = 4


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

        chances = workable * ndtr(-np.abs(t) / CAUTION)
        rows, repeats = _resample(chances, max(_POINTS, 4 * batch), rng)
        extra = extra[surrogate.crash_chance(extra, surrogate.mean(extra)) < 0.5]
        self._u = np.concatenate([sample.u[rows], extra])
        self._mass = np.r_[repeats * sample.mass[rows], np.zeros(len(extra))]
        self._mean, std = surrogate.predict(self._u)
        self._t, self._posterior = self._mean / std, Posterior(surrogate, self._u)

        # How fast each sample's part of Pf changes with each process, in standard deviations.
        pivotal = self._mass[:, None] * self._pivotal_chances()
        influence = np.sum(pivotal * ndtr(-np.abs(self._t) / CAUTION), axis=0)
        self._limit_states = np.flatnonzero(influence > _IDLE * influence.sum()).tolist()
        pulls: dict[Process, Floats] = defaultdict(lambda: np.zeros(len(self._u)))
        for j in self._limit_states:
            pull = pivotal[:, j] * np.exp(-0.5 * (self._t[:, j] / _PULL_WIDTH) ** 2)
            for process, share in self._posterior.shares(j, self._t[:, j], rng).items():
                pulls[process] += pull * share
        total = max(sum(float(np.abs(pull).sum()) for pull in pulls.values()), 1e-300)
        self._pulls = {
            process: pull / total
            for process, pull in pulls.items()
            if np.abs(pull).sum() >= _IDLE * total
        }
        self._covariances = {p: self._posterior.covariance(p) for p in self._pulls}

    @property
    def members(self) -> list[int]:
        """Those whose errors could change Pf."""
        return sorted({member for member, _ in self._pulls})

    def shifts(self, rng: np.random.Generator) -> Floats:
        """Draws of the true Pf less the surrogate's."""
        if not self._pulls:
            return np.zeros(1)
        system, errors = self._surrogate.system, {}
        freedom = max(_FREEDOM, len(self._surrogate.u) / _POINTS_A_FREEDOM)
        quantiles = (np.arange(_DRAWS // 2) + 0.5) / (_DRAWS // 2)
        scale = np.sqrt(freedom / chdtri(freedom, quantiles))[:, None]
        for process, covariance in self._covariances.items():
            root = _root(covariance, self._posterior.std(process))
            half = scale * rng.standard_normal((_DRAWS // 2, root.shape[1])) @ root.T
            errors[process] = np.vstack([half, -half])
        holds = np.repeat((self._mean > 0).T[:, None], _DRAWS, axis=1)
        for j in self._limit_states:
            holds[j] = self._posterior.margin(j, errors, _DRAWS) > 0
        failing = ~system.combine(np.moveaxis(holds, 0, -1))
        return np.asarray(failing @ self._mass - self._mass @ (system.combine(self._mean) <= 0))

    def best_points(self, count: int, seen: ModelInputs, rng: np.random.Generator) -> Floats:
        """One point from each K-means cluster of the doubt, each choice conditioning the next."""
        if not self._pulls or count < 1:
            return self._u[:0]
        posterior, weight = self._posterior, np.abs(list(self._pulls.values())).sum(axis=0)
        models = {
            process: Conditioning(covariance, posterior.noise(process), count)
            for process, covariance in self._covariances.items()
        }
        useful = {process: posterior.shown(process) + 1e-3 for process in models}
        labels = weighted_kmeans(seen.part(self._u), weight, count, rng)
        open_: Mask = np.abs(self._u).max(axis=1) <= FARTHEST_SCORE
        chosen = []
        for label in np.argsort(-np.bincount(labels, weight)):
            rows = np.flatnonzero(open_ & (labels == label))
            if not len(rows):
                continue
            gain = np.zeros(len(rows))
            for process, model in models.items():
                correlation = np.clip(model.whitened(rows) / posterior.std(process), -1.0, 1.0)
                # The fall in the variance of Pf, and in the doubt of the samples one by one.
                pull, size = self._pulls[process], np.abs(self._pulls[process])
                fall = (correlation @ pull) ** 2 + size.sum() * correlation**2 @ size
                gain += useful[process][rows] * fall
            chosen.append(int(rows[np.argmax(gain)]))
            for model in models.values():
                model.choose(chosen[-1])
        return self._u[chosen]

    def _pivotal_chances(self) -> Floats:
        """The chance that each limit state decides the system, at each point."""
        t, system = self._t / CAUTION, self._surrogate.system
        chances = np.empty_like(t)
        for j in range(t.shape[1]):
            own = np.arange(t.shape[1]) == j
            failed, held = (system.combine(np.where(own, sign, t)) for sign in (-np.inf, np.inf))
            chances[:, j] = ndtr(-failed) - ndtr(-held)
        return chances


def _resample(chances: Floats, count: int, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Rows drawn in proportion to `chances`, and how many rows each stands for."""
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
