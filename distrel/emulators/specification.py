"""Choose the form of a smooth model by likelihood: its kernel, warp, inputs and noise."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.emulators.transforms import Transform
from distrel.gp.fit import Fit, fit
from distrel.gp.hyperparameters import Hyperparameters, Specification

FITTED_POINTS = 400
"""More points than this hardly change the parameters, and cost their cube."""
_CHOICES = ("kernel", "warp", "noisy", "cone")
_BENT = 0.5
"""A weaker warp than this is much the same as the square, which then need not be tried."""

# Handicaps, in log likelihood. Noise explains much, and a smooth model that is wrong is far more
# confident than a rough one that is wrong, so each must win clearly.
_NOISE_HANDICAP = 3.0
_SMOOTH_HANDICAP = 3.0


@dataclass(frozen=True)
class TrainingData:
    """What is known of one quantity."""

    inputs: dict[Transform, Floats]
    """The points, in each kind of coordinates on offer."""
    y: Floats
    natural: float = 0.0
    """The strength at which the warp `log` takes the logarithm of the model's own output."""
    is_margin: bool = True
    """Whether its sign is all that matters."""

    def head(self, count: int) -> "TrainingData":
        inputs = {kind: x[:count] for kind, x in self.inputs.items()}
        return replace(self, inputs=inputs, y=self.y[:count])


def challenge(
    data: TrainingData, parameters: Hyperparameters, holder: Transform
) -> tuple[Fit, Transform]:
    """The best of the present form and those that differ from it in one choice.

    Each rival starts from the best so far.
    """
    best, kind = refit(data.inputs[holder], data.y, parameters.form, (parameters, -0.5)), holder
    for change in [*(other for other in data.inputs if other != holder), *_CHOICES]:
        rival = _rival(data, best.parameters, kind, change)
        if rival and rival[0].loss < best.loss:
            best, kind = rival
    return best, kind


def _rival(
    data: TrainingData, start: Hyperparameters, kind: Transform, change: str
) -> tuple[Fit, Transform] | None:
    """`change` is another kind of inputs, or one of `_CHOICES`. None if it is not worth a fit."""
    if change == "cone":
        if start.form.warp == "square" or abs(start.warp_strength) <= _BENT:
            return None
        start = _as_cone(start, data.y)
    elif change in _CHOICES:
        start = _with_other(change, start, data.natural)
    else:
        kind = cast(Transform, change)
        if kind == "logarithms" and data.natural:
            start = as_power_law(start, data.natural)
    return refit(data.inputs[kind], data.y, start.form, (start,)), kind


def as_power_law(start: Hyperparameters, natural: float) -> Hyperparameters:
    """It needs the logarithms of the inputs and of the output at once."""
    return replace(start, form=replace(start.form, warp="log"), warp_strength=natural)


def _as_cone(parameters: Hyperparameters, y: Floats) -> Hyperparameters:
    """A start for an output whose square, taken from its tip, is nearly the quadratic trend."""
    form = replace(parameters.form, warp="square", noisy=False)
    tip_is_highest = (parameters.warp_strength if parameters.form.warp == "log" else y.mean()) > 0
    lengths = tuple(np.maximum(parameters.lengths, 3.0))
    return Hyperparameters(
        form, lengths, (10.0,) * 3, warp_strength=-6.0 if tip_is_highest else 6.0
    )


def _with_other(choice: str, parameters: Hyperparameters, natural: float) -> Hyperparameters:
    """A start for the form that differs in one choice."""
    form, lengths = parameters.form, np.array(parameters.lengths)
    if choice == "kernel" and form.kernel == "gaussian":
        return replace(parameters, form=replace(form, kernel="matern"), lengths=tuple(2 * lengths))
    if choice == "kernel":
        return replace(
            parameters, form=replace(form, kernel="gaussian"), lengths=tuple(lengths / 2)
        )
    if choice == "warp" and form.warp == "log":
        return replace(parameters, form=replace(form, warp="asinh"), warp_strength=2.0)
    if choice == "warp":
        return replace(parameters, form=replace(form, warp="log"), warp_strength=natural)
    # Short length scales may have been standing in for the noise.
    nugget = 0.3 if lengths.min() < 1.0 else 1e-3
    longer = tuple(lengths if form.noisy else np.maximum(lengths, 2.0))
    return replace(
        parameters, form=replace(form, noisy=not form.noisy), lengths=longer, nugget=nugget
    )


def refit(
    x: Floats, y: Floats, form: Specification, starts: tuple[Hyperparameters | float, ...]
) -> Fit:
    rows = fitted_rows(len(y))
    return handicapped(fit(x[rows], y[rows], form, starts, iterations=30 if len(y) < 200 else 15))


def fitted_rows(count: int) -> Integers:
    return np.unique(np.linspace(0, count - 1, min(count, FITTED_POINTS)).astype(int))


def handicapped(found: Fit) -> Fit:
    form = found.parameters.form
    loss = (
        found.loss + _NOISE_HANDICAP * form.noisy + _SMOOTH_HANDICAP * (form.kernel == "gaussian")
    )
    return replace(found, loss=loss)
