"""Kriging with a few oblique directions as further inputs: those of an active subspace.

An output often bends along a few weighted sums alone: across a kink, or a resonance. Length scales
along the variables cannot say so. The directions are the leading singular vectors of the model's
own gradients (Constantine, Dow and Wang 2014). As inputs they get length scales of their own, which
sharpens the gradients in turn. With n points and r directions in d variables,

    loss = that of Kriging + n/2 log(n / (n - r d)) + r `direction_handicap`

where the second term is what the directions would gain on any data at all.
"""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats
from distrel.emulators.family import Candidate, Comparison
from distrel.emulators.kriging import KrigingFamily, handicapped, optimism
from distrel.emulators.tuning import TUNING
from distrel.gp.fit import Fit, fit
from distrel.gp.hyperparameters import Hyperparameters
from distrel.gp.model import Kriging

_CENTRING = 0.8
"""Tuned. The trend has the mean slope already: lengths are needed where the slope changes."""
_GRADIENTS = 80
"""Tuned. They are taken at so many of the latest points."""
_STEP = 1e-2


class ActiveSubspaceFamily(KrigingFamily):
    name = "active subspace"

    def fit(self, comparison: Comparison, last: Candidate | None) -> Candidate | None:
        data, search = comparison.data.thinned(), comparison.thorough and comparison.matters
        x, leads = data.inputs[comparison.transform], last is not None and last.lead > 0
        before = Hyperparameters.from_json(last.state) if last else comparison.baseline
        held = len(before.ridges)
        trials = [(before, held, 1 + search)] if last and (search or leads) else []
        if search and comparison.lead_of("branches") < TUNING.clear_lead:
            most = _most_directions(*x.shape)
            counts = {min(count, most) for count in (max(held - 1, 1), held + 1, most)} - {0, held}
            trials += [(before if leads else comparison.baseline, n, 3) for n in sorted(counts)]
        if not trials:
            return last
        fits = (handicapped(fit_directions(x, data.y, *trial)) for trial in trials)
        best = min(fits, key=lambda found: found.loss)
        lead = round(comparison.loss - best.loss, 4)
        return Candidate(best.parameters.to_json(), comparison.transform, lead)


def _most_directions(points: int, dimension: int) -> int:
    """Each direction has as many unknowns as there are variables."""
    affordable = max(points - TUNING.spare_points, 0) // dimension
    return min(affordable, TUNING.most_directions, dimension - 1)


def fit_directions(x: Floats, y: Floats, start: Hyperparameters, count: int, sweeps: int) -> Fit:
    """Find `count` directions and then the other hyperparameters, `sweeps` times in turn."""
    dimension, parameters = x.shape[1], start
    for _ in range(sweeps):
        directions = _directions(Kriging.of(x, y, parameters), count)
        # With a new direction, the variables themselves have less to explain.
        stretch = 1.0 if count == len(parameters.ridges) else 3.0
        lengths = [
            *(stretch * np.array(parameters.lengths[:dimension])),
            *parameters.lengths[dimension:],
            *[1.5 * min(parameters.lengths)] * count,
        ]
        guess = replace(parameters, lengths=tuple(lengths[: dimension + count]))
        found = fit(np.hstack([x, x @ directions.T]), y, start.form, (guess,), iterations=15)
        parameters = replace(found.parameters, ridges=tuple(map(tuple, directions.tolist())))
    gain = len(y) / 2 * float(np.log(optimism(len(y), parameters)))
    return Fit(parameters, found.loss + gain + TUNING.direction_handicap * count)


def gradients(model: Kriging, x: Floats) -> Floats:
    """Of the mean, by central differences: (points, variables)."""
    steps = _STEP * np.eye(x.shape[1])
    ahead, behind = (model.mean((x[:, None] + s).reshape(-1, len(steps))) for s in (steps, -steps))
    return (ahead - behind).reshape(x.shape) / (2 * _STEP)


def _directions(model: Kriging, count: int) -> Floats:
    slopes = gradients(model, model.x[-_GRADIENTS:])
    changes = slopes - _CENTRING * slopes.mean(axis=0)
    return np.asarray(np.linalg.svd(changes, full_matrices=False)[2][:count])
