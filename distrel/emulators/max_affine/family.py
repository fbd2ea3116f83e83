"""The rival model whose trend has kinks: the greatest, or least, of some planes."""

from dataclasses import dataclass, replace

import numpy as np

from distrel.emulators.max_affine.fit import fit_planes, from_axes, from_clusters, turning
from distrel.emulators.specification import (
    TrainingData,
    as_power_law,
    fitted_rows,
    handicapped,
    refit,
)
from distrel.emulators.transforms import Transform
from distrel.gp.fit import Fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.sampling.kmeans import weighted_kmeans

_FORM = Specification("matern", "quadratic", "log")
_HANDICAP = 6.0
"""In log likelihood."""
_POINTS_A_PLANE = 8
_MOST_PLANES = 20
_MOST_TERMS = 400
"""A fit costs their cube."""
_SWEEPS = 4


@dataclass(frozen=True)
class Kinked:
    """The best model with planes, and its lead in log likelihood over the one without."""

    parameters: Hyperparameters
    kind: Transform
    lead: float


def try_planes(
    data: TrainingData,
    single: Fit,
    kind: Transform,
    last: Kinked | None,
    thorough: bool,
    rng: np.random.Generator,
) -> Kinked | None:
    """`single` is the model without planes, and `kind` its inputs."""
    chosen = fitted_rows(len(data.y))
    data = replace(data, inputs={k: x[chosen] for k, x in data.inputs.items()}, y=data.y[chosen])
    trials = [(last.parameters, last.kind, 1 + thorough)] if last else []
    if thorough:
        leader = last if last and last.lead > 0 else Kinked(single.parameters, kind, 0.0)
        trials += [(start, leader.kind, _SWEEPS) for start in _starts(data, leader, rng)]
    if thorough and last:
        powers = as_power_law(last.parameters, data.natural) if data.natural else last.parameters
        others = [other for other in data.inputs if other != last.kind]
        trials += [(powers if k == "logarithms" else last.parameters, k, 2) for k in others]
    fits = [fit_planes(data.inputs[k], data.y, start, sweeps) for start, k, sweeps in trials]
    rivals = [
        Kinked(found.parameters, k, round(single.loss - handicapped(found).loss - _HANDICAP, 4))
        for found, (_, k, _) in zip(fits, trials, strict=True)
        if found.parameters.plane_count > 1
    ]
    return max(rivals, key=lambda rival: rival.lead, default=None)


def _starts(data: TrainingData, leader: Kinked, rng: np.random.Generator) -> list[Hyperparameters]:
    """Few planes and many, from clusters of the leading model's own gradients."""
    x, y, parameters = data.inputs[leader.kind], data.y, leader.parameters
    affordable = _MOST_TERMS // (x.shape[1] + 1)
    most = min(len(y) // _POINTS_A_PLANE, 2 * x.shape[1] + 2, _MOST_PLANES, affordable)
    if most < 2:
        return []
    if parameters.form != _FORM:
        parameters = refit(x, y, _FORM, (0.0,)).parameters
    model, held = Kriging.of(x, y, parameters), parameters.plane_count
    slopes, even = turning(model), np.ones(len(y))
    counts = sorted({min(max(held * 3 // 2 + 1, 3), most), most})
    starts = [from_clusters(model, slopes, weighted_kmeans(slopes, even, n, rng)) for n in counts]
    if not held and 2 * x.shape[1] <= affordable:
        starts.append(from_axes(model, slopes, y))
    return starts
