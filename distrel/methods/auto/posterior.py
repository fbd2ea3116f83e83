"""The posterior distribution of Pf, given the simulations.

A few hundred doubtful samples u_i, each with its probability m_i, stand for all of them. Drawing
the limit states G there jointly from the emulators' posterior gives draws of

    Pf - Pf(mean) = Σ m_i (1[G(u_i) <= 0] - 1[μ(u_i) <= 0])

Errors in different places partly cancel, so this is narrower than moving the whole boundary by two
standard deviations. See Bect et al. (2012).
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri, ndtr, ndtri

from distrel.arrays import Floats, Rng
from distrel.methods.auto.density import Sample
from distrel.methods.auto.tuning import TUNING
from distrel.problem.formulas.arithmetic import rows_of
from distrel.surrogate.margins import Surrogate

Process: TypeAlias = tuple[int, int]
"""An emulator and one of its processes, by their numbers."""

_TRIALS = 24
_LEAST_SWING = 1.5
"""Tuned. In deviations: the size of the errors that show which process could change a sign."""
_DRAWS = 400
_IDLE = 1e-3
"""Derived: a process with a smaller share of the error changes no digit of the interval."""


class Posterior:
    """The joint posterior of a surrogate's Gaussian processes at the points `u`."""

    def __init__(self, surrogate: Surrogate, u: Floats) -> None:
        self._surrogate, self._emulators = surrogate, surrogate.emulators
        self._points = surrogate.points(u)
        self._known = surrogate.known(self._points)
        self._inputs = cache(lambda k: self._emulators[k].inputs(self._points))
        self._predicted = cache(lambda k: self._emulators[k].latent(self._inputs(k)))

    def std(self, process: Process) -> Floats:
        return np.asarray(self._predicted(process[0])[1][process[1]])

    def covariance(self, process: Process) -> Floats:
        return self._emulators[process[0]].covariance(process[1], self._inputs(process[0]))

    def noise(self, process: Process) -> float:
        emulator = self._emulators[process[0]]
        return emulator.inflation * emulator.noise

    def revealed(self, process: Process) -> Floats:
        return self._emulators[process[0]].revealed(process[1], self._inputs(process[0]))

    def margin(self, j: int, errors: Mapping[Process, Floats], draws: int) -> Floats:
        """Limit state j, (draws, points), with these errors added to some processes."""
        values = {k: self._value(k, errors, draws) for k in self._surrogate.plan.needs(j)}
        return self._margin(j, values, draws)

    def shares(self, j: int, t: Floats, rng: Rng) -> dict[Process, Floats]:
        """Each process's part in the error of limit state j, whose mean is `t` deviations from 0.

        That is how often its error decides the sign. It is negative where a rise lowers the margin.
        """
        needs = self._surrogate.plan.needs(j)
        processes = [(k, i) for k in needs for i in range(len(self._emulators[k].processes))]
        if len(processes) == 1 and j not in self._surrogate.formulas:
            return {processes[0]: np.ones(len(t))}
        levels = ndtri((np.arange(_TRIALS) + 0.5) / _TRIALS)[:, None]
        swing = np.clip(np.abs(t), _LEAST_SWING, 10.0)
        errors = {p: rng.permutation(levels) * swing * self.std(p) for p in processes}
        values = {k: self._value(k, errors, _TRIALS) for k in needs}
        margin, effects = self._margin(j, values, _TRIALS), {}
        for process, error in errors.items():
            mirrored = self._value(process[0], errors | {process: -error}, _TRIALS)
            other = self._margin(j, values | {process[0]: mirrored}, _TRIALS)
            # Where no trial changes the sign, the changes in size must tell.
            change = (margin > 0) * 1.0 - (other > 0) + 1e-6 * np.tanh(margin - other)
            effects[process] = np.copysign(
                np.abs(change).sum(axis=0), np.sum(change * error, axis=0)
            )
        total = np.abs(list(effects.values())).sum(axis=0) + 1e-300
        return {process: effect / total for process, effect in effects.items()}

    def _value(self, k: int, errors: Mapping[Process, Floats], draws: int) -> Floats:
        means = self._predicted(k)[0]
        parts = np.repeat(means[:, None], draws, axis=1)
        for part, values in enumerate(parts):
            values += errors.get((k, part), 0.0)
        return self._emulators[k].value(parts.reshape(len(parts), -1))

    def _margin(self, j: int, values: Mapping[int, Floats], draws: int) -> Floats:
        known = rows_of(self._known, np.tile(np.arange(len(self._points.u)), draws))
        return self._surrogate.margin(j, values, known).reshape(draws, -1)


class PfPosterior:
    def __init__(
        self, surrogate: Surrogate, sample: Sample, extra: Floats, batch: int, rng: Rng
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

    def shifts(self, rng: Rng) -> Floats:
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


def _resample(chances: Floats, count: int, rng: Rng) -> tuple[np.ndarray, Floats]:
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
