"""A fitted Kriging model. With the symbols of `equations`, at a point with correlations k and
trend terms f:

    mean     = kᵀ α + fᵀ β
    variance = σ² (1 - |L⁻¹ k|² + |T⁻ᵀ (f - Fᵀ R⁻¹ k)|²)

Points come as (points, variables). Inside, a block of them is held as columns, and is small
enough for its correlations to stay in the processor's cache.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from distrel.arrays import Floats
from distrel.kriging.equations import Equations
from distrel.kriging.kernels import KERNELS
from distrel.kriging.parameters import Parameters
from distrel.kriging.trend import basis
from distrel.kriging.warp import warp

BLOCK_NUMBERS = 40_000


class Kriging:
    """Predicts the warped output, which has the sign of the output itself."""

    def __init__(
        self,
        x: Floats,
        y: Floats,
        parameters: Parameters,
        variance: float | None = None,
        slack: Floats | None = None,
    ) -> None:
        """`y` is already warped. `variance` is σ²; by default the data estimate it.

        `slack` is, for each point, the variance of its own error relative to σ².
        """
        self._slack = np.zeros(len(y)) if slack is None else slack
        self.x, self.y, self.parameters = x, y, parameters
        solved = Equations(x, y, parameters, self._slack)
        self.nugget, self.misfit, self.freedom = solved.nugget, solved.misfit, solved.freedom
        self.variance = max(self.misfit / self.freedom, 1e-200) if variance is None else variance
        self.alpha, self.beta = solved.alpha, solved.beta
        self._whiten = np.asfortranarray(solved.whiten)
        self._trend_whiten, self._projection = solved.trend_whiten, solved.projection
        self._inverse_lengths = 1.0 / np.array(parameters.lengths)[:, None]
        # With points extended alike, one product gives a·b - |a|²/2 - |b|²/2 = -r²/2.
        half_norms = -0.5 * np.sum(solved.scaled**2, axis=1)
        self._extended = np.column_stack([solved.scaled, np.ones(len(x)), half_norms])

    @classmethod
    def of(cls, x: Floats, output: Floats, parameters: Parameters) -> "Kriging":
        return cls(x, warp(parameters.form.warp, parameters.warp_strength, output), parameters)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise, which `predict` leaves out."""
        return float(np.sqrt(self.variance * self.nugget)) if self.parameters.form.noisy else 0.0

    def mean(self, x: Floats) -> Floats:
        mean = np.empty(len(x))
        for rows, k, f in self._blocks(x):
            mean[rows] = self.alpha @ k + self.beta @ f
        return mean

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation, which is never quite zero."""
        mean, share = np.empty(len(x)), np.empty(len(x))
        for rows, k, f in self._blocks(x):
            mean[rows] = self.alpha @ k + self.beta @ f
            known, trend = self._factors(k, f)
            share[rows] = np.einsum("ij,ij->j", trend, trend) - np.einsum("ij,ij->j", known, known)
        return mean, np.sqrt(self.variance * np.maximum(1.0 + share, 1e-14))

    def covariance(self, x: Floats) -> Floats:
        """The covariance of the predictions at `x`, (points, points)."""
        known, trend = self._factors(self._correlate(self._extend(x.T)), self._basis(x.T))
        prior = self._correlation_between(x, x)
        return np.asarray(self.variance * (prior - known.T @ known + trend.T @ trend))

    def prior_covariance(self, a: Floats, b: Floats) -> Floats:
        """The covariance over σ² before any data, with a wide prior on free trend terms."""
        spread = 1.0 / np.maximum(self.parameters.trend_precisions(), 1e-2)
        trend = self._basis(a.T).T * spread @ self._basis(b.T)
        return np.asarray(self._correlation_between(a, b) + trend)

    def conditioned(self, pending: Floats) -> "Kriging":
        """The model as it will be if the pending points return what it predicts."""
        x, y = np.concatenate([self.x, pending]), np.concatenate([self.y, self.mean(pending)])
        slack = np.r_[self._slack, np.zeros(len(pending))]
        return Kriging(x, y, self.parameters, self.variance, slack)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and deviation at each training point, from the others (Dubrule 1983)."""
        through_trend = self._projection @ self._whiten
        q = np.maximum(np.sum(self._whiten**2, axis=0) - np.sum(through_trend**2, axis=0), 1e-14)
        return self.y - self.alpha / q, np.sqrt(self.variance / q)

    def _blocks(self, x: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        size = max(BLOCK_NUMBERS // (len(self.x) + len(self.beta)), 128)
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            columns = np.ascontiguousarray(x[rows].T)
            yield rows, self._correlate(self._extend(columns)), self._basis(columns)

    def _extend(self, columns: Floats) -> Floats:
        extended = np.empty((len(columns) + 2, columns.shape[1]))
        scaled = np.multiply(columns, self._inverse_lengths, out=extended[:-2])
        extended[-2] = -0.5 * np.einsum("ij,ij->j", scaled, scaled)
        extended[-1] = 1.0
        return extended

    def _correlate(self, extended: Floats) -> Floats:
        return KERNELS[self.parameters.form.kernel].correlate(self._extended @ extended)

    def _correlation_between(self, a: Floats, b: Floats) -> Floats:
        left = self._extend(a.T)
        left[[-2, -1]] = left[[-1, -2]]
        return KERNELS[self.parameters.form.kernel].correlate(left.T @ self._extend(b.T))

    def _basis(self, columns: Floats) -> Floats:
        return basis(self.parameters.form.trend, columns)

    def _factors(self, k: Floats, f: Floats) -> tuple[Floats, Floats]:
        """The two vectors of the variance formula. Overwrites `k`."""
        known = blas.dtrmm(1.0, self._whiten, k.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        return known, self._trend_whiten @ f - self._projection @ known
