"""A quantity as a cheaper model's value of it, plus a correction (Kennedy and O'Hagan 2000).

    value(x) = ρ c(x) + δ(x)

c is an emulator of the cheaper model, and δ one of what it leaves. They take the same inputs, and
the processes are those of δ and then those of c, so the errors of both count in Pf's interval.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from distrel.arrays import Floats, Json
from distrel.emulators.base import Emulator
from distrel.emulators.family import scaled
from distrel.problem.formulas.operations import Range


@dataclass(frozen=True)
class Guide:
    """c, and the points and values from which it was learnt."""

    emulator: Emulator
    u: Floats
    values: Floats

    def regress(self, x: Floats, values: Floats) -> tuple[float, Floats]:
        """The ρ that leaves the smoothest δ, by generalised least squares, and δ at the points.

        Where c is as smooth, any ρ will do. So it stays near 1 or the slope of a plain regression.
        """
        c = self.emulator.mean_value(x)
        c0, y0 = c - c.mean(), values - values.mean()
        prior = np.exp(-cdist(x, x, "sqeuclidean") / (12 * x.shape[1] + 48)) + 1e-6 * np.eye(len(x))
        plain, smooth = (w @ y0 / max(w @ c0, 1e-300) for w in (c0, np.linalg.solve(prior, c0)))
        ends = [end * factor for end in (1.0, plain) for factor in (0.5, 2.0)]
        slope = float(np.clip(smooth, min(ends), max(ends)))
        return slope, values - slope * c

    def plus(self, correction: Emulator, slope: float, values: Floats, is_margin: bool) -> Emulator:
        """The emulator of the real model's `values`."""
        cheaper, (level, scale, y) = self.emulator, scaled(values, is_margin)
        processes = [*correction.processes, *cheaper.processes]
        whole = Corrected(processes, correction=correction, guide=self, slope=slope, y=y)
        whole = replace(whole, transform=cheaper.transform, columns=cheaper.columns)
        inflation = max(correction.inflation, cheaper.inflation)
        return replace(whole, level=level, scale=scale, inflation=inflation)


@dataclass(frozen=True, kw_only=True)
class Corrected(Emulator):
    correction: Emulator
    guide: Guide
    slope: float
    y: Floats

    def state(self) -> Json:
        learnt = {"u": self.guide.u.tolist(), "values": self.guide.values.tolist()}
        return self.correction.state() | {"guide": self.guide.emulator.describe() | learnt}

    def mean(self, x: Floats) -> Floats:
        return (self.mean_value(x) - self.level) / self.scale

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        return self.mean(x), np.hypot(*self.deviations(x))

    def deviations(self, x: Floats) -> Floats:
        return np.asarray(np.ptp(self._spans(*self.latent(x)), axis=1) / (2 * self.scale) + 1e-12)

    @property
    def noise(self) -> float:
        ends = self._spans(0 * self.noises[:, None], self.noises[:, None])[0]
        return float(np.ptp(ends)) / (2 * self.scale)

    @property
    def noises(self) -> Floats:
        """The real model does not have the cheaper one's noise."""
        return np.append(self.correction.noises, 0 * self.guide.emulator.noises)

    def leave_one_out(self) -> tuple[Floats, Floats, Floats]:
        own, (y, mean, std) = self.correction, self.correction.leave_one_out()
        seen, forecast, high = (own.unscaled(v) / self.scale for v in (y, mean, mean + std))
        return self.y[: len(y)], self.y[: len(y)] + forecast - seen, high - forecast

    def value(self, f: Floats) -> Floats:
        own, cheaper = np.split(f, [len(self.correction.processes)])
        return self.correction.value(own) + self.slope * self.guide.emulator.value(cheaper)

    def span(self, f: Floats, reach: Floats) -> Range:
        low, high = np.sort(self._spans(f, reach), axis=1).sum(axis=0)
        return low, high

    def _spans(self, f: Floats, reach: Floats) -> Floats:
        """The two ends of δ and of ρ c, in either order: (2, 2, n)."""
        first = len(self.correction.processes)
        cheaper = self.slope * np.array(self.guide.emulator.span(f[first:], reach[first:]))
        return np.array([self.correction.span(f[:first], reach[:first]), cheaper])
