"""Kriging with a max-affine trend, for an output that is the worst of many modes.

Such modes share most of their shape, and each has too few points for a branch of its own. Their
worst is nearly the greatest of as many planes, and Kriging is left with what they share. The search
starts from clusters of the leading model's gradients, and fits the planes and the other
hyperparameters in turn. A mode seldom depends on every variable, so the slopes have a Cauchy prior,
in its variational form. The constants steer the optimiser, and are tuned.
"""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats, Integers, Mask, Rng
from distrel.emulators.active_subspace import gradients
from distrel.emulators.family import Candidate, Comparison, TrainingData
from distrel.emulators.kriging import KrigingFamily, handicapped, in_transform, refit
from distrel.emulators.transforms import Transform
from distrel.emulators.tuning import TUNING
from distrel.gp.fit import Fit, fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Equations, Kriging
from distrel.gp.trend import MaxAffineTrend, height, rows
from distrel.gp.warp import Warp
from distrel.sampling.designs import weighted_kmeans

_FORM = Specification("matern", "quadratic", "log")
_SWEEPS = 4
_HARDEST, _SOFTEST = 0.35, 0.8
"""Over the size of the slopes. Planes start soft, which lets them find their points."""
_COOLING = 0.7
"""One descent leaves at least this share of the softness."""
_LEVELS = 5.0
"""The prior spread of the planes' levels, over the size of the slopes."""
_SHARPENING = 1.3
"""A smooth model rounds off the differences between the slopes."""
_FIRST_BEND = 0.05
"""Its prior spread at the start, over that of the output. It doubles with every sweep."""
_MOST_BEND = 1.5
"""Over the bend of the output's warp, which the planes' own bend is there to follow."""
_AXES_WARP = 3.0
_LEAST_POINTS = 0.7
"""A plane that governs fewer is dropped."""
_STEPS = 6
_LEAST_GAIN = 0.05


class MaxAffineFamily(KrigingFamily):
    name = "max-affine"
    restless = True

    def fit(self, comparison: Comparison, last: Candidate | None) -> Candidate | None:
        search, leads = _is_worth_a_search(comparison), last is not None and last.lead > 0
        if not (search or leads):
            return last
        data = comparison.data.thinned()
        held = (Hyperparameters.from_json(last.state), last.transform) if last else None
        trials = [(*held, 1 + search)] if held else []
        if search:
            leader = held if held and leads else (comparison.baseline, comparison.transform)
            trials += [(s, leader[1], _SWEEPS) for s in _starts(data, *leader, comparison.rng)]
        if search and held:
            others = [other for other in data.inputs if other != held[1]]
            trials += [(in_transform(held[0], other, data), other, 2) for other in others]
        candidates = []
        for start, transform, sweeps in trials:
            found = handicapped(fit_planes(data.inputs[transform], data.y, start, sweeps))
            if found.parameters.plane_count > 1:
                lead = round(comparison.loss - found.loss - TUNING.planes_handicap, 4)
                candidates.append(Candidate(found.parameters.to_json(), transform, lead))
        return max(candidates, key=lambda candidate: candidate.lead, default=None)


def _is_worth_a_search(comparison: Comparison) -> bool:
    """Planes are not sought for an output that looks smooth, or that branches explain."""
    rough = comparison.baseline.form.kernel == "matern"
    enough = len(comparison.data.y) >= (TUNING.planes_from if rough else TUNING.planes_always_from)
    unexplained = comparison.lead_of("branches") < TUNING.clear_lead
    return comparison.thorough and comparison.matters and enough and unexplained


def _starts(
    data: TrainingData, parameters: Hyperparameters, transform: Transform, rng: Rng
) -> list[Hyperparameters]:
    """With few planes and with many."""
    x, y = data.inputs[transform], data.y
    affordable = TUNING.fitted_points // (x.shape[1] + 1)  # A trend term costs as much as a point.
    most = min(len(y) // TUNING.points_a_plane, 2 * x.shape[1] + 2, TUNING.most_planes, affordable)
    if most < 2:
        return []
    if parameters.form != _FORM:
        parameters = refit(data, transform, _FORM, 0.0).parameters
    model, held = Kriging.of(x, y, parameters), parameters.plane_count
    slopes, even = turning(model), np.ones(len(y))
    counts = sorted({min(max(held * 3 // 2 + 1, 3), most), most})
    starts = [from_clusters(model, slopes, weighted_kmeans(slopes, even, n, rng)) for n in counts]
    if not held and 2 * x.shape[1] <= affordable:
        starts.append(from_axes(model, slopes, y))
    return starts


def turning(model: Kriging) -> Floats:
    """How the gradient at each of its points differs from their mean."""
    slopes = gradients(model, model.x)
    return np.asarray(slopes - slopes.mean(axis=0))


def from_clusters(model: Kriging, slopes: Floats, labels: Integers) -> Hyperparameters:
    """A start with a plane for each group of points, tilted as their `slopes` are on average."""
    owns = [labels == label for label in np.unique(labels)]
    return _start(model, slopes, owns, np.array([slopes[own].mean(axis=0) for own in owns]))


def from_axes(model: Kriging, slopes: Floats, y: Floats) -> Hyperparameters:
    """A start with a plane for each end of each variable, as for the greatest of their sizes."""
    sign = _sign(model, slopes)
    bent = Kriging.of(model.x, y, replace(model.parameters, warp_strength=_AXES_WARP * sign))
    slopes = turning(bent)
    labels = np.hstack([slopes, -slopes]).argmax(axis=1)
    owns = [labels == label for label in np.unique(labels)]
    tilts = np.array([slopes[own].mean(axis=0) for own in owns])
    tilts *= np.abs(tilts) == np.abs(tilts).max(axis=1, keepdims=True)
    start = _start(bent, slopes, owns, tilts)
    assert start.planes
    bend = sign * _bend_of_warp(start, y)
    return replace(start, planes=replace(start.planes, bend=bend, bend_spread=_widest_bend(bent)))


def fit_planes(x: Floats, y: Floats, start: Hyperparameters, sweeps: int) -> Fit:
    parameters = start
    for _ in range(sweeps):
        planes, penalty = _moved(Kriging.of(x, y, parameters), _bend_of_warp(parameters, y))
        parameters = replace(parameters, planes=planes)
        found = fit(x, y, start.form, (parameters,), iterations=5, planes=planes)
        parameters = found.parameters
    return Fit(parameters, found.loss + penalty)


def _sign(model: Kriging, slopes: Floats) -> int:
    """1 for an output that curves upwards, as a maximum does."""
    planes = model.parameters.planes
    return planes.sign if planes else 1 if np.sum(slopes * model.x) > 0 else -1


def _bend_of_warp(parameters: Hyperparameters, y: Floats) -> float:
    own = Warp.of("log", parameters.warp_strength, y)
    return own.bend / own.gain


def _widest_bend(model: Kriging) -> float:
    return 1 / float(np.ptp(model.y))


def _start(model: Kriging, slopes: Floats, owns: list[Mask], tilts: Floats) -> Hyperparameters:
    x, old, sign = model.x, model.parameters, _sign(model, slopes)
    linear = np.column_stack([np.ones(len(x)), x])
    left = sign * (model.y - linear @ np.linalg.lstsq(linear, model.y, rcond=None)[0])
    tilts = _SHARPENING * sign * tilts
    levels = [np.mean(left[own] - x[own] @ tilt) for own, tilt in zip(owns, tilts, strict=True)]
    size = 2 * float(slopes.std(axis=0).mean()) + 1e-9
    spreads = np.full((len(tilts), x.shape[1] + 1), size)
    spreads[:, 0] *= _LEVELS
    planes = MaxAffineTrend(
        sign=sign,
        coefficients=rows(np.column_stack([levels, tilts])),
        spreads=rows(spreads),
        softness=_SOFTEST * size,
        bend=old.planes.bend if old.planes else 0.0,
        bend_spread=old.planes.bend_spread if old.planes else _FIRST_BEND * _widest_bend(model),
    )
    variances = (*old.trend_variances[:3], 1 / model.variance)
    return replace(old, planes=planes, trend_variances=variances)


def _moved(model: Kriging, bend_of_warp: float) -> tuple[MaxAffineTrend, float]:
    """Better planes, and what their prior adds to the loss of a model that takes their spreads."""
    parameters, planes, x = model.parameters, model.parameters.planes, model.x.T
    assert planes
    smooth = replace(parameters, planes=None, trend_variances=parameters.trend_variances[:3])
    weights = Equations(model.x, model.y, smooth).q_matrix() / model.variance
    spreads, size = np.array(planes.spreads), planes.spreads[0][0] / _LEVELS
    vector = np.r_[np.ravel(planes.coefficients), planes.softness, planes.bend]
    bends = sorted([0.0, _MOST_BEND * planes.sign * bend_of_warp])
    for _ in range(2):
        precisions = np.r_[spreads.ravel(), 1.0, planes.bend_spread] ** -2.0
        softnesses = max(_COOLING * vector[-2], _HARDEST * size), _SOFTEST * size
        limits = np.transpose([softnesses, bends])
        vector, variances = _descend(x, planes.sign * model.y, weights, vector, precisions, limits)
        squares = (vector**2 + variances)[:-2].reshape(spreads.shape)[:, 1:]
        typical = np.exp(np.log(squares).mean())
        spreads[:, 1:] = np.sqrt((typical + squares) / 2)
    coefficients, (softness, bend) = vector[:-2].reshape(spreads.shape), vector[-2:].tolist()
    governed = height(coefficients, softness, 0.0, x)[1][: -2 : len(x) + 1].sum(axis=1)
    kept = governed >= min(_LEAST_POINTS, governed.max())
    variance, squares = spreads[kept, 1:] ** 2, squares[kept]
    cauchy = np.log(np.pi * np.sqrt(typical) * (1 + squares / typical))
    normal = 0.5 * (np.log(2 * np.pi * variance) + squares / variance)
    bend_spread = min(2 * planes.bend_spread, _widest_bend(model))
    tables = rows(coefficients[kept]), rows(spreads[kept])
    return MaxAffineTrend(planes.sign, *tables, softness, bend, bend_spread), float(
        np.sum(cauchy - normal)
    )


def _descend(
    x: Floats, y: Floats, weights: Floats, start: Floats, precisions: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """By Levenberg-Marquardt: the coefficients, softness and bend, and their variances.

    `limits` has the least and the greatest values of the last two.
    """

    def assess(vector: Floats) -> tuple[float, Floats, Floats]:
        values, slopes = height(vector[:-2].reshape(-1, len(x) + 1), vector[-2], vector[-1], x)
        pull = weights @ (y - values)
        return float((y - values) @ pull + precisions @ vector**2), pull, slopes

    vector = np.r_[start[:-1], np.clip(start[-1], *limits[:, 1])]
    (loss, pull, slopes), damping = assess(vector), 0.01
    for _ in range(_STEPS):
        normal = slopes @ weights @ slopes.T + np.diag(precisions)
        gradient = slopes @ pull - precisions * vector
        brakes = np.full(len(vector), vector[-2] ** -2.0)
        brakes[-2:] = 100 * brakes[-2], precisions[-1]
        for _ in range(_STEPS):
            trial = vector + np.linalg.solve(normal + np.diag(damping * brakes), gradient)
            trial[-2:] = np.clip(trial[-2:], *limits)
            if (found := assess(trial))[0] < loss:
                break
            damping *= 8
        else:
            break
        gain, vector, (loss, pull, slopes), damping = loss - found[0], trial, found, damping / 8
        if gain < _LEAST_GAIN:
            break
    return vector, np.abs(np.linalg.inv(normal).diagonal())
