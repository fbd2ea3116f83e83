"""The Gaussian processes behind a surrogate, at some points, and margins drawn from them."""

from collections.abc import Mapping
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from distrel.arrays import Floats
from distrel.problem.formulas.arithmetic import rows_of
from distrel.surrogate.margins import Surrogate

Process: TypeAlias = tuple[int, int]
"""An emulator and one of its processes, by their numbers."""

_TRIALS = 24
_LEAST_SWING = 1.5
"""Tuned. In deviations: the size of the errors that show which process could change a sign."""


class Posterior:
    """The joint posterior of the processes at the points `u`."""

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

    def shares(self, j: int, t: Floats, rng: np.random.Generator) -> dict[Process, Floats]:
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
