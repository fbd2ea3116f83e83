"""The probabilities of a life on one surrogate, with their errors, by importance sampling."""

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr

from distrel.analyses.life.histories import Histories, Lives, normalized, probabilities
from distrel.analyses.life.posterior import LifePosterior
from distrel.arrays import Floats, Integers, Json, Mask, Rng
from distrel.methods.auto.tuning import NEGLIGIBLE, TUNING
from distrel.sampling import intervals
from distrel.sampling.cross_entropy import blend, broad, fit, temper, weighted_sample
from distrel.sampling.densities import Mixture
from distrel.sampling.estimate import figures
from distrel.sampling.failures import GROUPS
from distrel.surrogate.predictive import UncertainFits, predictive_figures

_FRACTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


class Assessment:
    """Arrays are (2, periods), for F and h. The sizes and shares of the samples are tuned."""

    def __init__(
        self, histories: Histories, anchors: list[list[float]], whole: bool, rng: Rng
    ) -> None:
        """From a small sample. `anchors` are design points. Only the `whole` life may count."""
        self.histories, self.life, self._rng, self._whole = histories, histories.life, rng, whole
        self._density = self._adapted(np.reshape(anchors, (-1, self.life.space.dimension)))
        self._refine(0, 0.4)
        count = GROUPS * min(max(8000 // len(histories.checks), 60), 400)
        u, logs = weighted_sample(self._density, rng, count)
        self.posterior = LifePosterior(histories, lives := histories.lives(u, rng), logs, rng)
        self._add(lives, logs, table := self.posterior.table, np.zeros(1, bool), anew=True)
        self.errors, self.shifts = self.posterior.errors(self._floors())
        self.error = float(np.max(self.errors * self.counts))
        # A normal density underflows not far beyond 30 deviations.
        misfit = np.abs(table[:, histories.measured]).max(axis=1, initial=0.0).min()
        self.possible = bool(self._sums[0, :, 0].any() and misfit < 30)

    def sample(self, cov: float, most: int | None) -> None:
        """Until the probabilities that count have this coefficient of variation."""
        histories, usual = self.histories, max(400_000, 3 * 10**7 // len(self.histories.checks))
        for chunk in range(-(-(most or usual) // 20_000)):
            if chunk in (0, 8, 16):
                self._refine(10_000, 0.25)
            u, logs = weighted_sample(self._density, self._rng, 20_000)
            table, _, unknown = histories.table(lives := histories.lives(u, self._rng), None, False)
            self._add(lives, logs, table, unknown, anew=not chunk)
            if self.relative(self.deviations).max() <= cov:
                break

    @property
    def counts(self) -> Floats:
        """1 where the tolerance holds. Once nearly all have failed, h means little."""
        last = np.arange(self.values.size).reshape(2, -1) == self.values.shape[1] - 1
        return np.asarray(last if self._whole else self.values[0] < [[2.0], [0.99]], float)

    def relative(self, sizes: Floats) -> Floats:
        return np.asarray(sizes / np.maximum(self.values, self._floors()) * self.counts)

    def half_widths(self) -> Floats:
        return self.relative(np.ptp(self.intervals(), axis=-1) / 2 * (self.values > 0))

    def intervals(self) -> Floats:
        """(2, periods, 2)"""
        values, deviations, floors = self.values, self.deviations, self._floors()
        sizes, ends = np.maximum(values, floors), np.empty((*values.shape, 2))
        # Where no life failed, one would have weighed about as much as those that did.
        unseen = np.maximum(3.7 * deviations[0] ** 2 / sizes[0], floors[0])
        for at, pf in np.ndenumerate(values):
            sampled = intervals.weighted(pf, deviations[at], self._count)
            drawn = tuple(pf + sizes[at] * np.expm1([-self.errors[at], self.errors[at]]))
            ends[at] = intervals.together(pf, sampled if pf else (0.0, unseen[at[1]]), drawn)
        return np.asarray(np.clip(ends + self.left_open, 0.0, 1.0))

    def summary(self) -> Json:
        """The whole life's figures, and under `life` those of its periods."""
        life, values, ends, rows = self.life, self.values.tolist(), self.intervals().tolist(), []
        for k, at in enumerate(life.periods[life.survived :] if life.time else ()):
            period = figures(values[1][k], ends[1][k])
            period |= {"met": values[1][k] <= life.target} if life.target else {}
            at = {name: x for name, x in at.items() if name == life.time}
            rows.append({"at": at, **figures(values[0][k], ends[0][k]), "period": period})
        return figures(values[0][-1], ends[0][-1]) | {"life": rows or None}

    def variables(self) -> Json:
        """Each one's posterior in the last period. A field has a value for each cell."""
        (u, _, weights), space = self._last, self.life.space_at(self.life.answered(None))
        x, found = space.to_physical(u[:, : space.dimension]), {}
        for name, values in space.all_inputs.over(x, space.all_constants).items():
            if name in space.labels:
                shares = [float(weights @ (values == label)) for label in space.labels[name]]
                found[name] = {"mean": None, "std": None, "probabilities": shares}
                continue
            mean = weights @ values
            std = np.sqrt(weights @ (values - mean) ** 2)
            fractiles = np.quantile(values, _FRACTILES, 0, weights=weights, method="inverted_cdf")
            found[name] = {"mean": mean.tolist(), "std": std.tolist()}
            found[name] |= {"fractiles": fractiles.tolist()} if name in space.names else {}
        return found

    def predictive(self, fits: UncertainFits) -> Json:
        """If the lives were `moved` by the fits. The observations weigh each θ too."""
        u, _, weights = (each[:10_000] for each in self._last)
        given = (ratios := fits.ratios(u)) @ weights + 1e-300
        pf, error = (
            ratios @ (weights * self._failures[: len(u)]) / given,
            np.exp(self.errors[0, -1]),
        )
        bounds = [pf / error, pf * error]
        return predictive_figures(float(self.values[0, -1]), bounds, fits.chances * given)

    def surprise(self) -> tuple[str, ...]:
        """A warning, by a χ² test of |E u|² + |E r|², which is exact for linear residuals r."""
        (u, seen, weights), count = self._last, self.histories.seen
        residuals = np.abs(weights @ seen) * self.histories.measured[:count]
        squares = np.sum((weights @ u) ** 2) + residuals @ residuals
        together = chdtrc(count + bool(self.life.survived), squares)
        chance = min(together, 2 * count * ndtr(-residuals.max()))
        worst = f" The worst is observations[{residuals.argmax()}]." * bool(residuals.max() > 3)
        text = f"The model can hardly explain the observations (p = {chance:.1g}).{worst}"
        return (f"{text} Check their values and units, and the model.",) * bool(chance < 1e-3)

    def _floors(self) -> Floats:
        """A probability below its floor is held to the tolerance of the floor.

        That is 1e-8, which lies beyond the targets of codes, or a thousandth of the greatest if
        less. For h it is at least a tenth of its mean so far.
        """
        floor = np.clip(1e-3 * self.values.max(axis=1, keepdims=True), NEGLIGIBLE, 1e-8)
        mean = self.values[0] / np.arange(1, self.values.shape[1] + 1)
        return np.asarray(np.maximum(floor, np.outer([0.0, 0.1], mean)))

    def _add(self, lives: Lives, logs: Floats, table: Floats, unknown: Mask, anew: bool) -> None:
        histories, logs = self.histories, logs + self.histories.log_likelihood(table)
        if anew:
            self._offset, self._count, self._sums = max(logs.max(), -1e300), 0, np.zeros(1)
        weights = np.exp(np.minimum(logs - self._offset, 300.0))
        # As predicted, and if the runs without a result are all safe, or all fail.
        tables = [table, *(np.where(unknown, sign, table) for sign in (1, -1) if unknown.any())]
        sums = np.array([histories.sums(each, weights) for each in tables])
        self._sums, self._count = self._sums + sums, self._count + len(table)
        bounds = np.nan_to_num(probabilities(self._sums.sum(axis=1)))
        self.values, moves = bounds[0], bounds - bounds[0]
        self.left_open = np.stack([moves.min(axis=0), moves.max(axis=0)], axis=-1)
        jackknife = probabilities(self._sums[0].sum(axis=0) - self._sums[0])
        self.deviations = np.nan_to_num(np.sqrt(GROUPS - 1) * jackknife.std(axis=0), nan=1.0)
        stands, fails = histories.events(table)
        weights, self._failures = weights * stands[:, 0], fails.sum(axis=1)
        self._last = lives.u, table[:, : histories.seen], weights / max(weights.sum(), 1e-300)

    def _adapted(self, anchors: Floats) -> Mixture:
        """For the posterior and for failure in some periods, wherever the surrogate allows them."""
        histories, rng, every = self.histories, self._rng, np.arange(len(self.histories.checks))
        stood, failing = every[histories.standing][: self.life.survived], every[histories.failing]
        given = np.union1d(every[: histories.seen], np.r_[stood[:1], stood[-1:]])
        pilots = np.unique(failing[np.geomspace(1, len(failing), 5).round().astype(int) - 1])

        def scores(u: Floats, columns: Integers) -> Floats:
            mean, std, _ = histories.table(histories.lives(u, rng), columns)
            least = np.maximum(histories.measured[columns], 1e-4)  # It leads samples to a sign.
            return np.asarray(mean / np.hypot(TUNING.caution * std, least))

        def likelihood(u: Floats) -> tuple[None, Floats, Floats]:
            t, measured = scores(u, given), histories.measured[given]
            logs = np.where(measured, -0.5 * t**2, log_ndtr(t))
            return None, logs.sum(axis=1, keepdims=True), t[:, measured]

        def failure(u: Floats) -> tuple[Floats, Floats, Floats]:
            _, logs, residuals = likelihood(u)
            return logs[:, 0], log_ndtr(-scores(u, pilots)), residuals

        wide = broad(histories.dimension)
        posterior = temper(likelihood, wide, rng)
        centres = np.pad(anchors, [(0, 1), (0, wide.dimension - anchors.shape[1])])
        start = blend((0.6, posterior), (0.2, wide), (0.2, Mixture.around(centres)))
        return blend((0.25, posterior), (0.75, temper(failure, start, rng)))

    def _refine(self, count: int, kept: float) -> None:
        """Move towards the density that gives all periods the least sum of squared errors."""
        histories, (u, logs) = self.histories, weighted_sample(self._density, self._rng, count)
        table = histories.table(histories.lives(u, self._rng), None, False)[0]
        weights = normalized(logs + histories.log_likelihood(table))
        stands, fails = histories.events(table)
        if (masses := weights @ fails).max() > 1e-100:
            posterior, residuals = weights * stands[:, 0], table[:, histories.measured]
            failure = weights * np.sqrt(fails @ (masses + 1e-10 * posterior.sum()) ** -2)
            first, second = (fit(u, each, residuals, self._rng) for each in (posterior, failure))
            self._density = blend((kept, self._density), (0.15, first), (0.85 - kept, second))
