"""A Gaussian process classifier, for an output that jumps across zero.

At a snap-through, or for a pass-or-fail output, the values say nothing of where the boundary is.
So a smooth hidden function is only required to have each point's sign. Expectation propagation
(Minka 2001) turns those requirements into noisy observations, which Kriging then takes as usual.
See Rasmussen and Williams (2006), section 3.6. The priors are tuned.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from distrel.arrays import Floats, Json
from distrel.emulators.base import Emulator
from distrel.emulators.family import Candidate, Comparison, Family, TrainingData
from distrel.emulators.tuning import TUNING
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.kernels import KERNELS
from distrel.gp.model import Kriging

# The deviation from a plane and its relative length scale, the least sure last; and the slope.
_SHAPES = [(0.01, 2.5), (0.15, 2.5), (0.7, 2.5), (0.3, 1.0), (1.0, 1.0), (1.0, 0.35)]
_SLOPES = [0.4, 2.0]
_ASTRAY = 0.25
"""In radians: by about how much the hidden slope differs from that of the values, if it follows."""
_AS_GOOD = 1.5
_BLUR = 1e-7
"""The variance of the hidden function's noise, which keeps tight brackets within rounding."""
_SWEEPS = 4
_FIRST, _LATEST = 200, 500
"""The points used, of very many: the first explore, and the latest hug the boundary."""
_DEEP, _SURE = 0.4, 7.0
_FEWEST_BEYOND = 4


@dataclass(frozen=True)
class Classifier(Emulator):
    """Predicts the hidden function, which is ±1 at the point nearest the origin."""

    def state(self) -> Json:
        return {ClassifierFamily.key: True}

    def revealed(self, process: int, x: Floats) -> Floats:
        return revealed_by_sign(*self.predict(x))


class ClassifierFamily(Family):
    name = "classifier"
    key = "signs"

    def fit(self, comparison: Comparison, last: Candidate | None) -> Candidate:
        return Candidate(True, self.best(comparison.data).transform)

    def build(self, x: Floats, y: Floats, state: object) -> Emulator:
        return Classifier([hidden_process(x, y, y)[0]])

    def best(self, data: TrainingData) -> Emulator:
        """In the transform that makes the signs most probable. It has no record of forecasts."""
        fits = {
            transform: hidden_process(x, data.y, data.y) for transform, x in data.inputs.items()
        }
        transform = max(fits, key=lambda each: fits[each][1])
        return Classifier([fits[transform][0]], transform=transform, inflation=1 + TUNING.caution)


def revealed_by_sign(mean: Floats, std: Floats) -> Floats:
    """The share of a normal variable's variance that its sign explains: φ(t)² / (Φ(t) Φ(-t))."""
    t = np.clip(mean / std, -6.0, 6.0)
    return np.asarray(np.exp(-t * t) / (2 * np.pi * ndtr(t) * ndtr(-t)))


def jumps(x: Floats, y: Floats, errors: tuple[float, ...]) -> bool:
    """Whether the values jump at zero, given the `errors` of their forecasts.

    A few values may keep away from zero by chance, but then they shock no forecast.
    """
    shocks = sum(abs(error) > TUNING.shock for error in errors)
    return _jumps_across_zero(x, y) or (shocks >= 2 and _drops_at_zero(x, y))


def _jumps_across_zero(x: Floats, y: Floats) -> bool:
    """Whether neighbours of opposite sign both lie farther from zero than usual slopes allow."""
    failing = y <= 0
    if min(failing.sum(), (~failing).sum()) < 2:
        return False
    distances = cdist(x, x) + np.diag(np.full(len(x), np.inf)) + 1e-12
    alike = np.where(failing[:, None] == failing, distances, np.inf)
    steps, gaps = np.abs(y - y[alike.argmin(axis=1)]), alike.min(axis=1)
    slope = np.quantile(steps / gaps, 0.75)
    noise = steps[gaps <= np.quantile(gaps, 0.2)].max()
    across = distances[failing][:, ~failing]
    nearer = np.minimum(-y[failing], y[~failing][across.argmin(axis=1)])
    return bool(np.sum(nearer > TUNING.jump * np.maximum(slope * across.min(axis=1), noise)) >= 2)


def _drops_at_zero(x: Floats, y: Floats) -> bool:
    """Whether the values on the far side keep away from zero, though those before it may not."""
    beyond = np.abs(y[(y <= 0) != (y[np.argmin(np.sum(x**2, axis=1))] <= 0)])
    if len(beyond) < _FEWEST_BEYOND:
        return False
    low, high = np.quantile(beyond, [0.25, 0.75])
    return bool(low > max(high / 2, TUNING.gap * np.ptp(y)))


def avoids_zero(y: Floats) -> bool:
    """Whether the values on its two sides lie far apart, although learning gathers there."""
    gap = y[y > 0].min(initial=np.inf) - y[y <= 0].max(initial=-np.inf)
    return bool(gap > TUNING.gap * np.ptp(y))


def hidden_process(x: Floats, sides: Floats, values: Floats) -> tuple[Kriging, float]:
    """The hidden function behind the signs of `sides`, and the log probability of those signs.

    What sets off a jump tends to drive the response before it too. So one prior has the hidden
    function slope as the `values` do on the side of the origin.
    """
    if len(x) > _FIRST + _LATEST:
        x, sides, values = (np.concatenate([a[:_FIRST], a[-_LATEST:]]) for a in (x, sides, values))
    signs, dimension = np.where(sides > 0, 1.0, -1.0), x.shape[1]
    before = signs == signs[np.argmin(np.sum(x**2, axis=1))]
    slope = np.linalg.lstsq(x[before] - x[before].mean(axis=0), values[before], rcond=1e-6)[0]
    leads: list[tuple[tuple[float, ...], ...]] = [()]
    if dimension > 1 and before.sum() > dimension and np.ptp(values[before]) > 0:
        leads.insert(0, (tuple(slope * np.sqrt(dimension) / _ASTRAY / np.linalg.norm(slope)),))
    priors = []
    for (deviation, length), size, lead in product(_SHAPES, _SLOPES, leads):
        lengths = (length * np.sqrt(dimension + 4),) * dimension + (np.inf,) * len(lead)
        spread = (size * _ASTRAY ** len(lead) / deviation) ** 2 / dimension
        form = Specification("matern", "quadratic")
        priors.append(
            (Hyperparameters(form, lengths, (spread, 1e-12, 1e-12), ridges=lead), deviation**2)
        )
    trials = [_Propagation(x, signs, *prior) for prior in priors]
    evidence = np.array([trial.sweep() for trial in trials])
    chosen = int(np.flatnonzero(evidence >= evidence.max() - _AS_GOOD)[-1])
    sites, (parameters, variance) = trials[chosen], priors[chosen]
    for _ in range(_SWEEPS):
        sites.sweep()
    sites.cut_tails()
    used = sites.precision > 1e-6
    hidden, slack = sites.pull[used] / sites.precision[used], 1 / (sites.precision[used] * variance)
    model = Kriging(x[used], hidden, parameters, variance, slack)
    return model, float(np.logaddexp.reduce(evidence) - np.log(len(evidence)))


class _Propagation:
    """The posterior at the points, and each one's observation as precision and value times it."""

    def __init__(self, x: Floats, signs: Floats, prior: Hyperparameters, variance: float) -> None:
        rough = KERNELS["matern"].correlate(
            -0.5 * cdist(x, x, "sqeuclidean") / prior.lengths[0] ** 2
        )
        plane = prior.trend_variances[0] * prior.inputs(x) @ prior.inputs(x).T
        self._covariance = np.asfortranarray(100.0 + variance * (plane + rough))
        self._mean, self._signs = np.zeros(len(x)), signs
        self.precision, self.pull = np.zeros((2, len(x)))
        # Signs leave the scale open, and a Gaussian over all scales would doubt every sign.
        self._pinned = int(np.argmin(np.sum(x**2, axis=1)))
        self._observe(self._pinned, 1 / _BLUR, signs[self._pinned] / _BLUR)

    def sweep(self) -> float:
        """Renew every observation. The first time, the result is the log evidence."""
        evidence = 0.0
        for i, sign in enumerate(self._signs):
            own = max(self._covariance[i, i], 1e-12)
            rest = 1 / own - self.precision[i]
            if i == self._pinned or rest <= 1e-9:
                continue
            mean, spread = (self._mean[i] / own - self.pull[i]) / rest, np.sqrt(1 / rest + _BLUR)
            t = max(sign * mean / spread, -30.0)
            if t > 4.0 and not self.precision[i]:
                continue
            evidence += float(log_ndtr(t))
            hazard = np.exp(-0.5 * t * t - log_ndtr(t)) / np.sqrt(2 * np.pi)
            new = 1 / (1 / rest - hazard * (hazard + t) / (rest * spread) ** 2)
            pull = new * (mean + sign * hazard / (rest * spread)) - rest * mean
            self._observe(i, new - rest - self.precision[i], pull - self.pull[i])
        return evidence

    def cut_tails(self) -> None:
        """Deep inside, a Gaussian tail would keep a sign in doubt however often it is seen."""
        for i in np.argsort(-self._signs * self._mean):
            mean, own = self._mean[i], self._covariance[i, i]
            if self._signs[i] * mean > _DEEP and mean**2 < _SURE**2 * own:
                more = (_SURE / mean) ** 2 - 1 / own
                self._observe(int(i), more, more * mean)

    def _observe(self, i: int, precision: float, pull: float) -> None:
        """Add to the observation at point i."""
        column = self._covariance[:, i].copy()
        damping = 1 / (1 + precision * column[i])
        self._mean += column * (pull - precision * self._mean[i]) * damping
        blas.dger(-precision * damping, column, column, a=self._covariance, overwrite_a=True)
        self.precision[i] += precision
        self.pull[i] += pull
