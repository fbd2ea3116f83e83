"""Train the model of one limit state, choosing its form by likelihood and checking its forecasts.

The form is a few independent choices: kernel, warp, inputs and noise. Each round refits the
current form from its last parameters. Whenever the data have grown enough, the forms that differ
from it in one choice challenge it.
"""

from dataclasses import dataclass, replace

import numpy as np

from distrel.arrays import Floats, Json
from distrel.kriging.fit import Fit, fit
from distrel.kriging.model import Kriging
from distrel.kriging.parameters import Form, Parameters
from distrel.kriging.warp import warp
from distrel.learning.surrogate import Member

_FIRST_FORM = Form("gaussian", "quadratic", "log")
_CHALLENGE_GROWTH = 1.12
_REFIT_GROWTH = 1.025
_FITTED_POINTS = 400
"""More points than this hardly change the parameters, and cost their cube."""
_NOISE_HANDICAP = 3.0
"""In log likelihood. Noise explains anything, so it has to explain it clearly better."""
_FORGETTING = 0.8
_TRUST = 1.5
"""How many forecasts the model's own variance is worth."""
_LARGEST_SURPRISE = 5.0
_BASE = 1.0
_SMOOTH_HANDICAP = 0.0


@dataclass(frozen=True)
class Training:
    """What one round of training leaves for the next."""

    parameters: Parameters
    physical: bool
    points: int
    fitted_at: int
    challenged_at: int
    surprises: tuple[float, ...] = ()
    """The latest forecast errors, in standard deviations, the newest last."""

    def to_json(self) -> Json:
        return {**vars(self), "parameters": self.parameters.to_json()}

    @classmethod
    def from_json(cls, data: Json) -> "Training":
        parameters = Parameters.from_json(data["parameters"])
        return cls(**{**data, "parameters": parameters, "surprises": tuple(data["surprises"])})


def train(inputs: dict[bool, Floats], y: Floats, last: Training | None) -> tuple[Member, Training]:
    """`inputs[physical]` are the points in each kind of coordinates on offer."""
    n = len(y)
    if last is None:
        first = _fit(inputs[False], y, _FIRST_FORM, (0.0, -1.0))
        now = Training(first.parameters, False, n, 0, 0)
    else:
        surprises = _surprises(inputs[last.physical], y, last)
        now = replace(last, points=n, surprises=(*last.surprises, *surprises)[-20:])
    shocked = last is not None and max(map(abs, surprises), default=0.0) > 4.0 and n < 100
    if shocked or n >= _CHALLENGE_GROWTH * now.challenged_at:
        now = _challenge(inputs, y, now)
    elif n >= _REFIT_GROWTH * now.fitted_at:
        found = _fit(inputs[now.physical], y, now.parameters.form, (now.parameters,))
        now = replace(now, parameters=found.parameters, fitted_at=n)
    kriging = Kriging.of(inputs[now.physical], y, now.parameters)
    return Member(kriging, now.physical, _inflation(now.surprises)), now


def _surprises(x: Floats, output: Floats, last: Training) -> list[float]:
    """How far off the last model was at the points that have arrived since."""
    known, parameters = min(last.points, len(output)), last.parameters
    y = warp(parameters.form.warp, parameters.warp_strength, output)
    before = Kriging(x[:known], y[:known], parameters)
    mean, std = before.predict(x[known:])
    errors = (y[known:] - mean) / np.sqrt(std**2 + before.variance * before.nugget + 1e-18)
    return [round(float(error), 4) for error in np.clip(errors, -1e3, 1e3)]


def _inflation(surprises: tuple[float, ...]) -> float:
    """Kriging takes its parameters for known, and so is overconfident. Its record tells how much.

    Unlike leave-one-out residuals, these errors were made before the parameters saw the points.
    """
    weights = _FORGETTING ** np.arange(len(surprises))[::-1]
    squares = np.minimum(np.abs(surprises), _LARGEST_SURPRISE) ** 2
    return _BASE * float(np.sqrt(max((_TRUST + weights @ squares) / (_TRUST + weights.sum()), 1.0)))


def _challenge(inputs: dict[bool, Floats], y: Floats, now: Training) -> Training:
    best = _fit(inputs[now.physical], y, now.parameters.form, (now.parameters, -0.5))
    physical = now.physical
    if len(inputs) > 1:
        rival = _fit(inputs[not physical], y, best.parameters.form, (best.parameters,))
        if rival.loss < best.loss:
            best, physical = rival, not physical
    for choice in ("kernel", "warp", "noisy"):
        start = _with_other(choice, best.parameters)
        rival = _fit(inputs[physical], y, start.form, (start,))
        best = min(best, rival, key=lambda found: found.loss)
    return replace(
        now, parameters=best.parameters, physical=physical, fitted_at=len(y), challenged_at=len(y)
    )


def _with_other(choice: str, parameters: Parameters) -> Parameters:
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
        return replace(parameters, form=replace(form, warp="log"), warp_strength=0.0)
    return replace(parameters, form=replace(form, noisy=not form.noisy), nugget=1e-3)


def _fit(x: Floats, y: Floats, form: Form, starts: tuple[Parameters | float, ...]) -> Fit:
    rows = np.unique(np.linspace(0, len(y) - 1, min(len(y), _FITTED_POINTS)).astype(int))
    found = fit(x[rows], y[rows], form, starts, iterations=30 if len(y) < 200 else 15)
    return replace(
        found,
        loss=found.loss
        + _NOISE_HANDICAP * form.noisy
        + _SMOOTH_HANDICAP * (form.kernel == "gaussian"),
    )
