"""Plain Kriging as an emulator, and the choice of its kernel, warp, transform and noise.

The search changes one choice at a time, and keeps a change that lowers the loss.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distrel.arrays import Floats, Json
from distrel.emulators.base import Emulator
from distrel.emulators.family import Candidate, Comparison, Family, TrainingData
from distrel.emulators.transforms import Transform
from distrel.emulators.tuning import TUNING
from distrel.gp.fit import Fit, fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.gp.warp import Warp, warp

_BENT = 0.5
"""Derived: a weaker warp than this is much the same as the square, which then is not tried."""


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


def challenge(
    data: TrainingData, parameters: Hyperparameters, holder: Transform
) -> tuple[Fit, Transform]:
    """The best of the present specification and its neighbours. Each starts from the best yet."""
    best, transform = refit(data, holder, parameters.form, parameters, -0.5), holder
    for other in (other for other in data.inputs if other != holder):
        start = in_transform(best.parameters, other, data)
        if (rival := refit(data, other, start.form, start)).loss < best.loss:
            best, transform = rival, other
    for change in _CHANGES:
        if changed := change(best.parameters, data):
            best = min(best, refit(data, transform, changed.form, changed), key=lambda f: f.loss)
    return best, transform


def refit(
    data: TrainingData, transform: Transform, form: Specification, *starts: Hyperparameters | float
) -> Fit:
    """The most likely hyperparameters near the `starts`, which are as for `gp.fit`."""
    iterations, data = 30 if len(data.y) < 200 else 15, data.thinned()
    return handicapped(fit(data.inputs[transform], data.y, form, starts, iterations=iterations))


def handicapped(found: Fit) -> Fit:
    form = found.parameters.form
    loss = found.loss + TUNING.noise_handicap * form.noisy
    return replace(found, loss=loss + TUNING.smooth_handicap * (form.kernel == "gaussian"))


def in_transform(
    start: Hyperparameters, transform: Transform, data: TrainingData
) -> Hyperparameters:
    """A start for another transform. A power law needs the logarithms of both sides at once."""
    if transform != "logarithms" or not data.natural:
        return start
    return replace(start, form=replace(start.form, warp="log"), warp_strength=data.natural)


# Each of these gives the start of a search, and so its numbers hardly change a result.


def _other_kernel(now: Hyperparameters, data: TrainingData) -> Hyperparameters:
    lengths = np.array(now.lengths)
    if now.form.kernel == "gaussian":
        return replace(now, form=replace(now.form, kernel="matern"), lengths=tuple(2 * lengths))
    return replace(now, form=replace(now.form, kernel="gaussian"), lengths=tuple(lengths / 2))


def _other_warp(now: Hyperparameters, data: TrainingData) -> Hyperparameters:
    if now.form.warp == "log":
        return replace(now, form=replace(now.form, warp="asinh"), warp_strength=2.0)
    return replace(now, form=replace(now.form, warp="log"), warp_strength=data.natural)


def _other_noise(now: Hyperparameters, data: TrainingData) -> Hyperparameters:
    """Short length scales may have been standing in for the noise."""
    form, lengths = now.form, np.array(now.lengths)
    nugget = 0.3 if lengths.min() < 1.0 else 1e-3
    longer = tuple(lengths if form.noisy else np.maximum(lengths, 2.0))
    return replace(now, form=replace(form, noisy=not form.noisy), lengths=longer, nugget=nugget)


def _cone(now: Hyperparameters, data: TrainingData) -> Hyperparameters | None:
    """For an output whose square, taken from its tip, is nearly the quadratic trend."""
    if now.form.warp == "square" or abs(now.warp_strength) <= _BENT:
        return None
    tip_is_highest = (now.warp_strength if now.form.warp == "log" else data.y.mean()) > 0
    form, strength = replace(now.form, warp="square", noisy=False), -6.0 if tip_is_highest else 6.0
    lengths: Floats = np.maximum(now.lengths, 3.0)
    return Hyperparameters(form, tuple(lengths), (10.0,) * 3, warp_strength=strength)


_CHANGES: list[Callable[[Hyperparameters, TrainingData], Hyperparameters | None]] = [
    _other_kernel,
    _other_warp,
    _other_noise,
    _cone,
]
