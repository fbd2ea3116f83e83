"""Kriging of a quantity that is periodic in its first input, such as the angle of a crank."""

from dataclasses import dataclass

import numpy as np

from distrel.emulators.base import Emulator
from distrel.emulators.family import Candidate, Family
from distrel.gp.fit import fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging


def wound(x, period):
    angle = 2 * np.pi * x[:, 0] / period
    return np.column_stack([np.cos(angle), np.sin(angle), x[:, 1:]])


@dataclass(frozen=True)
class PeriodicEmulator(Emulator):
    period: float = 1.0

    def features(self, x):
        return wound(x, self.period)

    def state(self):
        return {"periodic": [self.period, self.processes[0].parameters.to_json()]}


class Periodic(Family):
    name = key = "periodic"

    def fit(self, comparison, last):
        x, y = comparison.data.inputs["scores"], comparison.data.y
        fits = {p: fit(wound(x, p), y, Specification("gaussian", "quadratic")) for p in (0.5, 1)}
        period = min(fits, key=lambda p: fits[p].loss)
        state = [period, fits[period].parameters.to_json()]
        return Candidate(state, "scores", lead=comparison.loss - fits[period].loss)

    def build(self, x, y, state):
        period, parameters = state[0], Hyperparameters.from_json(state[1])
        return PeriodicEmulator([Kriging(wound(x, period), y, parameters)], period=period)
