"""A quadratic stand-in for the model, and a Monte Carlo pass over it."""

from collections.abc import Sequence

import numpy as np

from distrel.arrays import Floats, Integers, Mask
from distrel.emulators.data import normalise
from distrel.problem.space import Space
from distrel.problem.system import System
from distrel.sampling.intervals import Z95
from distrel.sampling.population import Density, Summary, fingerprint, joined, quota
from distrel.surrogate.crashes import CrashRegion

WEIGHTS = np.array([1.0, 10.0, 0.0])
"""In the fit, of a point that fills the space, lies at the limit state, or checks the result."""
MOST_CROSSED = 20
"""With more variables than this the cross terms are left out, as they would need too many calls."""
_FAILING_KEPT = 2**16


def products(dimension: int) -> tuple[Integers, Integers]:
    """The two variables of each term of the second order."""
    i, j = np.triu_indices(dimension)
    kept = (i == j) | (dimension <= MOST_CROSSED)
    return i[kept], j[kept]


class Surface:
    """One quadratic in the physical variables for each limit state. It is also a scoring task."""

    def __init__(
        self,
        space: Space,
        system: System,
        u: Floats,
        g: Floats,
        stage: Integers,
        crash_is_failure: bool,
    ) -> None:
        """`stage` says to which of the three designs a point belongs. NaN in `g` is a crash."""
        self.space, self.system, self.crash_is_failure = space, system, crash_is_failure
        crashed = np.asarray(np.isnan(g).any(axis=1))
        x, y = space.scaled(u[~crashed]), normalise(g[~crashed])
        weights = WEIGHTS[stage[~crashed]]
        errors = self._fit(x, y, weights)
        # The error at the limit state is the one that counts, unless the design shows another one.
        misjudged = (system.combine(y - errors) <= 0) != (system.combine(y) <= 0)
        counted = (weights == 0) | misjudged if np.any(weights == 0) else weights > 0
        self.band = Z95 * np.sqrt(np.mean(errors[counted] ** 2, axis=0))
        self._crashes = None
        if crashed.any():
            features = np.column_stack([u, self.mean(u)])
            self._crashes = CrashRegion(features, crashed, space.dimension)
        self.key = fingerprint("surface", space.describe(), system, u, g, stage, crash_is_failure)

    def mean(self, u: Floats) -> Floats:
        x = self.space.scaled(u)
        curved = [np.einsum("ij,ij->i", x @ square, x) for square in self._squares]
        return np.asarray(self._constant + x @ self._linear + np.transpose(curved))

    def fails(self, u: Floats) -> Mask:
        return self._judge(u, self.mean(u))[0]

    def __call__(self, u: Floats, density: Density, index: int) -> Summary:
        """Counts the samples that fail, surely fail and may fail; then each limit state's."""
        mean = self.mean(u)
        verdicts = self._judge(u, mean)
        by_limit_state = np.sum(mean[verdicts[0]] <= 0, axis=0)
        return {
            "counts": np.array([*map(np.sum, verdicts), *by_limit_state], dtype=float),
            "failing": u[verdicts[0]][: min(quota(_FAILING_KEPT, index), 256)],
        }

    def merge(self, summaries: Sequence[Summary]) -> Summary:
        counts = np.sum([summary["counts"] for summary in summaries], axis=0)
        return {"counts": counts, "failing": joined(summaries, "failing")[:_FAILING_KEPT]}

    def _fit(self, x: Floats, y: Floats, weights: Floats) -> Floats:
        """By weighted least squares. Returns each point's error from a fit to all the others."""
        d, (i, j) = x.shape[1], products(x.shape[1])
        terms = np.column_stack([np.ones(len(x)), x, x[:, i] * x[:, j]])
        solver = np.linalg.pinv(terms * weights[:, None]) * weights
        coefficients, leverage = solver @ y, np.einsum("ij,ji->i", terms, solver)
        self._constant, self._linear = coefficients[0], coefficients[1 : d + 1]
        self._squares = np.zeros((y.shape[1], d, d))
        self._squares[:, i, j] = coefficients[d + 1 :].T
        return np.asarray((y - terms @ coefficients) / np.maximum(1 - leverage, 1e-6)[:, None])

    def _judge(self, u: Floats, mean: Floats) -> tuple[Mask, Mask, Mask]:
        failing, surely, possibly = (
            self.system.combine(mean + shift * self.band) <= 0 for shift in (0, 1, -1)
        )
        if self._crashes is None:
            return failing, surely, possibly
        crash = self._crashes.chance(np.column_stack([u, mean]))
        if self.crash_is_failure:
            return failing | (crash >= 0.5), surely | (crash >= 1), possibly | (crash > 0)
        return failing, surely & (crash <= 0), possibly | (crash > 0)
