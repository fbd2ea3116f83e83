"""The Kriging equations, solved once for a set of training points.

    n points, p trend terms
    R (n, n)  correlations, plus the nugget and each point's own slack on the diagonal;  R = L Lᵀ
    F (n, p)  trend terms;  Λ (p,) prior precisions of their coefficients
    A = Fᵀ R⁻¹ F + Λ = Tᵀ T
    β = A⁻¹ Fᵀ R⁻¹ y;   α = R⁻¹ (y - F β)
    Q = R⁻¹ - R⁻¹ F A⁻¹ Fᵀ R⁻¹, so that α = Q y

See Rasmussen and Williams (2006), section 2.7.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from distrel.arrays import Floats
from distrel.gp.hyperparameters import Hyperparameters
from distrel.gp.kernels import KERNELS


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
