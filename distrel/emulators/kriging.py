"""Plain Kriging as an emulator: one Gaussian process of the warped quantity."""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats, Json
from distrel.emulators.base import Emulator
from distrel.emulators.data import TrainingData
from distrel.emulators.family import Candidate, Comparison, Family
from distrel.gp.hyperparameters import Hyperparameters
from distrel.gp.model import Kriging
from distrel.gp.warp import Warp, warp


@dataclass(frozen=True)
class KrigingEmulator(Emulator):
    def state(self) -> Json:
        return {KrigingFamily.key: self.interpolant.parameters.to_json()}

    @property
    def interpolant(self) -> Kriging:
        return self.processes[0]

    @property
    def pieces(self) -> int:
        return self.interpolant.parameters.plane_count


class KrigingFamily(Family):
    """The baseline. A family that only finds other hyperparameters extends it and has its `fit`."""

    name = "kriging"
    key = "parameters"

    def fit(self, comparison: Comparison, last: Candidate | None) -> Candidate | None:
        return Candidate(comparison.baseline.to_json(), comparison.transform)

    def build(self, x: Floats, y: Floats, state: Json) -> Emulator:
        parameters = Hyperparameters.from_json(state)
        own = Warp.of(parameters.form.warp, parameters.warp_strength, y)
        inflation = float(np.sqrt(optimism(len(y), parameters)))
        return KrigingEmulator([Kriging(x, own(y), parameters)], own, inflation=inflation)

    def forecast_errors(self, data: TrainingData, last: Candidate, known: int) -> Floats:
        # The warp is that of all the values, since a new one may lie outside the old warp's domain.
        parameters, x = Hyperparameters.from_json(last.state), data.inputs[last.transform]
        y = warp(parameters.form.warp, parameters.warp_strength, data.y)
        before = Kriging(x[:known], y[:known], parameters)
        mean, std = before.predict(x[known:])
        variance = optimism(known, parameters) * std**2 + before.variance * before.nugget
        return np.asarray((y[known:] - mean) / np.sqrt(variance + 1e-18))


def optimism(points: int, parameters: Hyperparameters) -> float:
    """The factor n / (n - q) by which fitting q entries of directions has shrunk the variance."""
    return points / (points - np.size(parameters.ridges))
