"""The Gaussian processes behind a surrogate, at some points, and margins drawn from them."""

from collections.abc import Mapping
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from distrel.arrays import Floats
from distrel.emulators.branches.emulator import Branched
from distrel.emulators.classifier import SignModel
from distrel.emulators.transforms import Points
from distrel.problem.formulas.arithmetic import rows_of
from distrel.surrogate.margins import Surrogate

Process: TypeAlias = tuple[int, int]
"""A member, and one of its parts."""

_TRIALS = 24
_LEAST_SWING = 1.5
"""In deviations: the size of the errors that show which process could change a sign."""


class Posterior:
    def __init__(self, surrogate: Surrogate, u: Floats) -> None:
        self._surrogate, self._members = surrogate, surrogate.members
        self._places = Points(surrogate.space, u)
        self._known = surrogate.known(self._places)
        self._predicted = cache(lambda k: self._members[k].predict(self._places))

    def std(self, process: Process) -> Floats:
        return np.asarray(self._predicted(process[0])[1][process[1]])

    def covariance(self, process: Process) -> Floats:
        member = self._members[process[0]]
        return member.inflation**2 * member.parts[process[1]].covariance(
            member.inputs(self._places)
        )

    def noise(self, process: Process) -> float:
        member = self._members[process[0]]
        return member.inflation * member.kriging.noise

    def shown(self, process: Process) -> Floats:
        """How much of the value of this process a simulation at each point would show."""
        member, part = self._members[process[0]], process[1]
        if isinstance(member.parts[part], SignModel):
            # The share of a normal variable's variance that its sign explains.
            t = np.clip(self._predicted(process[0])[0][part] / self.std(process), -6.0, 6.0)
            return np.asarray(np.exp(-t * t) / (2 * np.pi * ndtr(t) * ndtr(-t)))
        if isinstance(model := member.kriging, Branched):
            return model.governs(part, member.inputs(self._places))
        return np.ones(len(self._places.u))

    def margin(self, j: int, errors: Mapping[Process, Floats], draws: int) -> Floats:
        """Limit state j, (draws, points), with these errors added to some processes."""
        values = {k: self._value(k, errors, draws) for k in self._surrogate.plan.needs(j)}
        return self._margin(j, values, draws)

    def shares(self, j: int, t: Floats, rng: np.random.Generator) -> dict[Process, Floats]:
        """Each process's part in the doubt of limit state j, whose mean is `t` deviations from 0.

        That is how often its error decides the sign. It is negative where a rise lowers the margin.
        """
        needs = self._surrogate.plan.needs(j)
        processes = [(k, part) for k in needs for part in range(len(self._members[k].parts))]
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
        return self._members[k].value(parts.reshape(len(parts), -1))

    def _margin(self, j: int, values: Mapping[int, Floats], draws: int) -> Floats:
        known = rows_of(self._known, np.tile(np.arange(len(self._places.u)), draws))
        return self._surrogate.margin(j, values, known).reshape(draws, -1)
