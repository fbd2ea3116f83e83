"""A Kriging model, whose equations are solved once for its training points.

    n points, p trend terms
    R (n, n)  correlations, plus the nugget and each point's own slack on the diagonal;  R = L Lᵀ
    F (n, p)  trend terms;  Λ (p,) prior precisions of their coefficients
    A = Fᵀ R⁻¹ F + Λ = Tᵀ T
    β = A⁻¹ Fᵀ R⁻¹ y;   α = R⁻¹ (y - F β)
    Q = R⁻¹ - R⁻¹ F A⁻¹ Fᵀ R⁻¹, so that α = Q y

At a point with correlations k and trend terms f (Rasmussen and Williams 2006, section 2.7):

    mean     = kᵀ α + fᵀ β
    variance = σ² (1 - |L⁻¹ k|² + |T⁻ᵀ (f - Fᵀ R⁻¹ k)|²)

Points come as (points, variables). Inside, a block of them is held as columns, and is small
enough for its correlations to stay in the processor's cache. `compiled` takes large predictions.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from distrel.arrays import Floats, Integers
from distrel.gp import compiled
from distrel.gp.hyperparameters import Hyperparameters
from distrel.gp.kernels import KERNELS
from distrel.gp.warp import warp

BLOCK_NUMBERS = 90_000


class Equations:
    def __init__(
        self, x: Floats, y: Floats, parameters: Hyperparameters, slack: Floats | float = 0.0
    ) -> None:
        x = parameters.inputs(x)
        self.scaled = x / np.array(parameters.lengths)
        self.exponent = -0.5 * cdist(self.scaled, self.scaled, "sqeuclidean")
        self.correlation = KERNELS[parameters.form.kernel].correlate(self.exponent)
        factor, self.nugget = cholesky(self.correlation, parameters.nugget, slack)
        self.whiten: Floats = lapack.dtrtri(factor, lower=1)[0]  # L⁻¹

        self.precisions = parameters.trend_precisions()
        self.terms = self.whiten @ parameters.terms(x.T).T  # L⁻¹ F
        # QR rather than forming A, whose condition number is the square. The floor keeps a free
        # term that the points do not determine from making T singular.
        stacked = np.concatenate([self.terms, np.diag(np.sqrt(self.precisions + 1e-14))])
        root = np.triu(lapack.dgeqrf(stacked)[0][: len(self.precisions)])
        self.trend_whiten: Floats = lapack.dtrtri(root)[0].T  # T⁻ᵀ
        self.projection = self.trend_whiten @ self.terms.T  # T⁻ᵀ Fᵀ L⁻ᵀ

        whitened = self.whiten @ y
        self.beta = self.trend_whiten.T @ (self.projection @ whitened)
        residual = whitened - self.terms @ self.beta
        self.alpha = self.whiten.T @ residual
        self.misfit = float(residual @ residual + self.precisions @ self.beta**2)  # yᵀ Q y
        self.freedom = max(len(y) - int(np.sum(self.precisions == 0)), 1)
        self.log_det_r = 2.0 * float(np.log(factor.diagonal()).sum())
        self.log_det_a = 2.0 * float(np.log(np.abs(root.diagonal())).sum())

    def q_matrix(self) -> Floats:
        through_trend = self.projection @ self.whiten
        return np.asarray(self.whiten.T @ self.whiten - through_trend.T @ through_trend)


def cholesky(correlation: Floats, nugget: float, slack: Floats | float) -> tuple[Floats, float]:
    """The factor, with the nugget raised as far as near-duplicate points make necessary."""
    while nugget < 1e6:
        matrix = correlation.copy()
        matrix.flat[:: len(matrix) + 1] += nugget + slack
        factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if not failed:
            return factor, nugget
        nugget = max(10.0 * nugget, 1e-15)
    raise ValueError("The training points of a Kriging model must be finite.")


class Kriging:
    """Predicts the warped output, which has the sign of the output itself."""

    def __init__(
        self,
        x: Floats,
        y: Floats,
        parameters: Hyperparameters,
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
        self._solution = _triangle(solved)
        self._inverse_lengths = 1.0 / np.array(parameters.lengths)[:, None]
        # With points extended alike, one product gives a·b - |a|²/2 - |b|²/2 = -r²/2.
        half_norms = -0.5 * np.sum(solved.scaled**2, axis=1)
        self._kernel = KERNELS[parameters.form.kernel]
        self._extended = self._kernel.gain * np.column_stack(
            [solved.scaled, np.ones(len(x)), half_norms]
        )

    @classmethod
    def of(cls, x: Floats, output: Floats, parameters: Hyperparameters) -> "Kriging":
        return cls(x, warp(parameters.form.warp, parameters.warp_strength, output), parameters)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise, which `predict` leaves out."""
        return float(np.sqrt(self.variance * self.nugget)) if self.parameters.form.noisy else 0.0

    def mean(self, x: Floats) -> Floats:
        if self._compiles(len(x)):
            return self._compiled(self.parameters.inputs(x), None)[0]
        mean, weights = np.empty(len(x)), np.r_[self.alpha, self.beta, 0.0]
        for rows in self._blocks(len(x)):
            mean[rows] = weights @ self._features(x[rows])
        return mean

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation, which is never quite zero."""
        if self._compiles(len(x)):
            return self._compiled(self.parameters.inputs(x), self.variance)
        mean, share = np.empty(len(x)), np.empty(len(x))
        for rows in self._blocks(len(x)):
            known, trend, mean[rows] = self.solve(self._features(x[rows]))
            share[rows] = np.einsum("ij,ij->j", trend, trend) - np.einsum("ij,ij->j", known, known)
        return mean, np.sqrt(self.variance * np.maximum(1.0 + share, 1e-14))

    def covariance(self, x: Floats, others: Floats | None = None) -> Floats:
        """Of the predictions at `x` with those at `others` or else each other, (points, others)."""
        known, trend, _ = right = self.solve(self._features(x))
        right = right if others is None else self.solve(self._features(others))
        prior = self._correlation_between(x, x if others is None else others)
        return np.asarray(self.variance * (prior - known.T @ right[0] + trend.T @ right[1]))

    def prior_covariance(self, a: Floats, b: Floats) -> Floats:
        """The covariance over σ² before any data, with a wide prior on free trend terms."""
        spread = 1.0 / np.maximum(self.parameters.trend_precisions(), 1e-2)
        terms, inputs = self.parameters.terms, self.parameters.inputs
        trend = terms(inputs(a).T).T * spread @ terms(inputs(b).T)
        return np.asarray(self._correlation_between(a, b) + trend)

    def conditioned(self, pending: Floats) -> "Kriging":
        """The model as it will be if the pending points return what it predicts."""
        x, y = np.concatenate([self.x, pending]), np.concatenate([self.y, self.mean(pending)])
        slack = np.r_[self._slack, np.zeros(len(pending))]
        return Kriging(x, y, self.parameters, self.variance, slack)

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The mean and deviation at each training point, from the others (Dubrule 1983)."""
        n = len(self.y)
        squares = self._solution[:-1, :n] ** 2
        q = np.maximum(squares[:n].sum(axis=0) - squares[n:].sum(axis=0), 1e-14)
        return self.y - self.alpha / q, np.sqrt(self.variance / q)

    def solve(self, features: Floats) -> tuple[Floats, Floats, Floats]:
        """The two vectors of the variance formula, and the mean, by one triangular product.

        It overwrites the `features`: k, then f, then a row of zeros.
        """
        rows = features.T
        solved = blas.dtrmm(1.0, self._solution, rows, side=1, lower=1, trans_a=1, overwrite_b=1).T
        return solved[: len(self.y)], solved[len(self.y) : -1], solved[-1]

    def _compiles(self, count: int) -> bool:
        return not self.parameters.planes and compiled.suits(len(self.y), count)

    @cached_property
    def _compiled(self) -> compiled.Compiled:
        kernel, lengths = self.parameters.form.kernel, np.array(self.parameters.lengths, float)
        return compiled.Compiled(kernel, lengths, self._extended, self._solution)

    def _blocks(self, count: int) -> Iterator[slice]:
        size = max(BLOCK_NUMBERS // len(self._solution) // 32 * 32, 256)
        return (slice(start, start + size) for start in range(0, count, size))

    def _features(self, x: Floats) -> Floats:
        """k, then f, then a row of zeros, with a column for each point."""
        n, columns = len(self.y), self.parameters.inputs(x).T
        if columns.strides[1] != columns.itemsize:
            columns = np.ascontiguousarray(columns)
        features = np.empty((len(self._solution), len(x)))
        self._kernel.finish(np.matmul(self._extended, self._extend(columns), out=features[:n]))
        self.parameters.terms(columns, out=features[n:-1])
        features[-1] = 0.0
        return features

    def _extend(self, columns: Floats) -> Floats:
        extended = np.empty((len(columns) + 2, columns.shape[1]))
        scaled = np.multiply(columns, self._inverse_lengths, out=extended[:-2])
        extended[-2] = -0.5 * np.einsum("ij,ij->j", scaled, scaled)
        extended[-1] = 1.0
        return extended

    def _correlation_between(self, a: Floats, b: Floats) -> Floats:
        left, right = (self._extend(self.parameters.inputs(x).T) for x in (a, b))
        left[[-2, -1]] = left[[-1, -2]]
        return self._kernel.correlate(left.T @ right)


def _triangle(solved: Equations) -> Floats:
    """The lower triangular matrix that maps a point's features to all that a prediction needs."""
    n, size = len(solved.alpha), len(solved.alpha) + len(solved.beta) + 1
    matrix = np.zeros((size, size), order="F")
    matrix[:n, :n] = solved.whiten
    matrix[n:-1, :-1] = np.hstack([-solved.projection @ solved.whiten, solved.trend_whiten])
    matrix[-1, :-1] = np.r_[solved.alpha, solved.beta]
    return matrix


class Conditioning:
    """The covariance of some predictions, as points among them are chosen one by one."""

    def __init__(self, covariance: Floats, noise: float, most: int) -> None:
        self._covariance, self._noise = covariance, noise**2
        self._updates, self._used = np.empty((most, len(covariance))), 0
        # Below this, a variance is rounding error.
        self._floor = 1e-9 * np.abs(covariance.diagonal()) + 1e-300
        self.variance = np.maximum(covariance.diagonal(), self._floor)

    def whitened(self, rows: Integers) -> Floats:
        """How far an evaluation at each of `rows` typically moves every mean: (rows, points)."""
        updates = self._updates[: self._used]
        covariance = self._covariance[rows] - updates[:, rows].T @ updates
        # Rounding can suggest more than a perfect correlation, and such errors would compound.
        limit = np.sqrt(self.variance)
        return np.clip(covariance / np.sqrt(self.variance[rows, None] + self._noise), -limit, limit)

    def choose(self, row: int) -> None:
        update = self.whitened(np.array([row]))[0]
        self._updates[self._used] = update
        self._used += 1
        self.variance = np.maximum(self.variance - update**2, self._floor)
