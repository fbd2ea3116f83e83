"""Give a model the few oblique directions along which its output really varies.

An output often bends along a few weighted sums alone: across a kink, or a resonance. Length scales
along the variables cannot say so. The model's own gradients show the directions (Constantine, Dow
and Wang 2014); as further inputs they get length scales of their own, which sharpens the gradients
in turn.
"""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats
from distrel.gp.fit import Fit, fit
from distrel.gp.hyperparameters import Hyperparameters
from distrel.gp.model import Kriging

_MOST = 4
_CENTRING = 0.8
"""The trend has the mean slope already. It is where the slope changes that lengths are needed."""
_SPARE_POINTS = 8
_HANDICAP = 3.0
_GRADIENTS = 80
_STEP = 1e-2


def most_ridges(points: int, dimension: int) -> int:
    """Each direction has as many unknowns as there are variables."""
    affordable = max(points - _SPARE_POINTS, 0) // dimension
    return min(affordable, _MOST, dimension - 1)


def optimism(points: int, parameters: Hyperparameters) -> float:
    """The factor by which fitting the directions to the points has shrunk the variance."""
    return points / (points - np.size(parameters.ridges))


def fit_ridges(x: Floats, y: Floats, start: Hyperparameters, count: int, sweeps: int) -> Fit:
    """The loss is raised by what the directions would gain on any data at all."""
    dimension, parameters = x.shape[1], start
    for _ in range(sweeps):
        ridges = _directions(Kriging.of(x, y, parameters), count)
        # With a new direction, the variables themselves have less to explain.
        stretch = 1.0 if count == len(parameters.ridges) else 3.0
        lengths = [
            *(stretch * np.array(parameters.lengths[:dimension])),
            *parameters.lengths[dimension:],
            *[1.5 * min(parameters.lengths)] * count,
        ]
        guess = replace(parameters, lengths=tuple(lengths[: dimension + count]))
        found = fit(np.hstack([x, x @ ridges.T]), y, start.form, (guess,), iterations=15)
        parameters = replace(found.parameters, ridges=tuple(map(tuple, ridges.tolist())))
    gain = len(y) / 2 * float(np.log(optimism(len(y), parameters)))
    return Fit(parameters, found.loss + gain + _HANDICAP * count)


def gradients(model: Kriging, x: Floats) -> Floats:
    steps = _STEP * np.eye(x.shape[1])
    ahead, behind = (model.mean((x[:, None] + s).reshape(-1, len(steps))) for s in (steps, -steps))
    return (ahead - behind).reshape(x.shape) / (2 * _STEP)


def _directions(model: Kriging, count: int) -> Floats:
    slopes = gradients(model, model.x[-_GRADIENTS:])
    changes = slopes - _CENTRING * slopes.mean(axis=0)
    return np.asarray(np.linalg.svd(changes, full_matrices=False)[2][:count])
