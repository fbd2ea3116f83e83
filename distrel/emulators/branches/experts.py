"""Smooth models of subsets of one data set, which may be bound to pass above the other points.

A subset may be a single point, too little to fit parameters to. So an expert takes one of a few
fixed priors, meant for outputs scaled to a largest size of one, and its evidence is a proper
probability that compares between different ways to divide the points. The priors are tuned.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from distrel.arrays import Floats, Mask
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging

LEVEL, LEVEL_SPREAD = 0.5, 0.7
"""The prior of a branch's constant term."""

# The deviation from a plane, its relative length scale, the noise, and a log prior weight.
_SHAPES = [
    (1e-4, 2.5, 1e-6, 0.0),
    (1e-4, 2.5, 3e-5, 0.0),
    (2e-3, 2.5, 1e-6, 0.0),
    (2e-2, 2.5, 1e-6, 0.0),
    (2e-2, 1.0, 1e-6, 0.0),
    (0.15, 2.5, 2e-6, 0.0),
    (0.15, 1.0, 2e-6, -1.5),
    (1.0, 2.5, 1e-5, -1.5),
]
_SLOPES = [(0.25, 0.0), (1.0, -1.5)]
_SURE = 7.0
_AS_GOOD = 1.0
"""Of the priors whose log evidence is within this of the best, the least sure is used."""


@dataclass(frozen=True)
class Expert:
    prior: int
    log_evidence: float
    """Of its own points."""
    mean: Floats
    """At every point, as if that point were not its own; `std` likewise."""
    std: Floats
    explained: Floats
    """Its posterior covariance is the prior's less `explained.T @ explained`."""


@dataclass
class Bounds:
    """Noisy observations with the same effect as knowing that an expert passes above points."""

    log_chance: float = 0.0
    rows: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)


class Experts:
    def __init__(self, x: Floats, y: Floats) -> None:
        self.x, self.y = x, y
        dimension = x.shape[1]
        self._priors = np.array(
            [
                (deviation, length * np.sqrt(dimension + 4), noise, slope**2 / dimension, a + b)
                for deviation, length, noise, a in _SHAPES
                for slope, b in _SLOPES
            ]
        )
        deviation, length, noise, slope_variance, _ = self._priors.T[:, :, None, None]
        rough = deviation**2 * np.exp(-0.5 * cdist(x, x, "sqeuclidean") / length**2)
        plane = LEVEL_SPREAD**2 + slope_variance * (x @ x.T)
        self._covariances = plane + rough + noise**2 * np.eye(len(x))
        self._log_weights = self._priors[:, -1] - np.logaddexp.reduce(self._priors[:, -1])
        self._experts: dict[bytes, Expert] = {}
        self._bounds: dict[bytes, Bounds] = {}

    def expert(self, own: Mask) -> Expert:
        if own.tobytes() not in self._experts:
            self._experts[own.tobytes()] = self._train(np.flatnonzero(own))
        return self._experts[own.tobytes()]

    def bounds(self, own: Mask) -> Bounds:
        if own.tobytes() not in self._bounds:
            self._bounds[own.tobytes()] = self._filter(own)
        return self._bounds[own.tobytes()]

    def kriging(self, own: Mask, bounded: bool) -> Kriging:
        deviation, length, noise, slope_variance, _ = self._priors[self.expert(own).prior].tolist()
        variance, bounds = deviation**2, self.bounds(own) if bounded else Bounds()
        parameters = Hyperparameters(
            Specification(trend="quadratic"),
            lengths=(length,) * self.x.shape[1],
            trend_variances=(slope_variance / variance, 1e-12, 1e-12),
            nugget=noise**2 / variance,
        )
        x = np.concatenate([self.x[own], self.x[bounds.rows]])
        slack = np.r_[np.zeros(own.sum()), bounds.variances] / variance
        return Kriging(x, np.r_[self.y[own], bounds.values], parameters, variance, slack)

    def _train(self, rows: np.ndarray) -> Expert:
        y = self.y[rows] - LEVEL
        # With y as one more row and column, the factor's last row is L⁻¹ y.
        bordered = np.full((len(self._priors), len(rows) + 1, len(rows) + 1), 1e30)
        bordered[:, :-1, :-1] = self._covariances[:, rows[:, None], rows]
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = y
        factors = np.array([_factor(matrix) for matrix in bordered])
        log_dets = np.log(np.diagonal(factors, axis1=1, axis2=2)[:, :-1]).sum(axis=1)
        misfits = np.sum(factors[:, -1, :-1] ** 2, axis=1)
        evidence = self._log_weights - log_dets - 0.5 * (misfits + len(y) * np.log(2 * np.pi))
        prior = int(np.flatnonzero(evidence >= evidence.max() - _AS_GOOD)[-1])

        whiten = lapack.dtrtri(factors[prior, :-1, :-1], lower=1)[0]
        whitened, covariance = factors[prior, -1, :-1], self._covariances[prior]
        explained = whiten @ covariance[rows]
        mean = LEVEL + whitened @ explained
        variance = covariance.diagonal() - np.sum(explained**2, axis=0)
        variance[rows] = 1.0 / np.sum(whiten**2, axis=0)
        mean[rows] = self.y[rows] - variance[rows] * (whitened @ whiten)
        std = np.sqrt(np.maximum(variance, 1e-12))
        return Expert(prior, float(np.logaddexp.reduce(evidence)), mean, std, explained)

    def _filter(self, own: Mask) -> Bounds:
        """Take in the least certain bounds one by one, matching moments (Minka 2001).

        Matched moments leave a tail below the bound. Where that tail would cross zero at a point
        known to be positive, it is then cut, or the same place would look doubtful for ever.
        The cut claims more than is known, so it errs downwards, where an error gets tested.
        """
        expert = self.expert(own)
        rows = np.flatnonzero(~own & (expert.mean - self.y < _SURE * expert.std))
        mean, y, explained = expert.mean[rows], self.y[rows], expert.explained[:, rows]
        covariance = self._covariances[expert.prior][rows[:, None], rows] - explained.T @ explained
        bounds, left = Bounds(), np.ones(len(rows), dtype=bool)

        def std() -> Floats:
            return np.asarray(np.sqrt(np.maximum(covariance.diagonal(), 1e-12)))

        def observe(i: int, shift: float, shrinkage: float) -> None:
            """Move point i by `shift` deviations, and take `shrinkage` off its variance."""
            deviation = float(std()[i])
            bounds.rows.append(int(rows[i]))
            bounds.values.append(float(mean[i] + deviation * shift / shrinkage))
            bounds.variances.append(deviation**2 * (1 / shrinkage - 1))
            # In a covariance spoilt by rounding, a correlation above one would feed on itself.
            effect = np.clip(covariance[i] / deviation, -std(), std())
            mean[:] += shift * effect
            covariance[:] -= shrinkage * np.outer(effect, effect)

        most = min(len(rows), 2 * self.x.shape[1] + 12)
        for _ in range(most):
            margins = np.where(left, (mean - y) / std(), np.inf)
            i = int(np.argmin(margins))
            if (t := max(float(margins[i]), -30.0)) > 2.0:
                break
            left[i] = False
            bounds.log_chance += float(log_ndtr(t))
            hazard = float(np.exp(-0.5 * t * t - log_ndtr(t)) / np.sqrt(2 * np.pi))
            observe(i, hazard, hazard * (hazard + t))
        bounds.log_chance += float(log_ndtr(((mean - y) / std())[left]).sum())
        for _ in range(most):
            margins = np.where((y > 0) & (mean > 0), mean / std(), np.inf)
            i = int(np.argmin(margins))
            if (t := float(margins[i])) > _SURE - 1:
                break
            shift = -float(np.clip((mean[i] - y[i]) / std()[i], 0.0, 1.0))
            observe(i, shift, 1.0 - (max(t + shift, 0.01) / _SURE) ** 2)
        return bounds


def _factor(matrix: Floats) -> Floats:
    """The lower Cholesky factor. Where rounding spoils it, one that gives no evidence at all."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    return np.diag(np.full(len(matrix), 1e30)) if failed else np.asarray(factor)
