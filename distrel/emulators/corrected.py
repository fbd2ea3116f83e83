"""A quantity as a cheaper model's value of it, plus a correction.

    value(u) = ρ c(u) + δ(u, c(u))

c is an emulator of the cheaper model, and ρ the slope of a regression on it. That is autoregressive
co-Kriging (Kennedy and O'Hagan 2000), with c as a further input of δ, so that the relation may bend
(Perdikaris et al. 2017). The processes are those of δ and then those of c. Points `x` hold the
inputs of δ and then those of c.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distrel.arrays import Floats, Json
from distrel.emulators.base import Emulator
from distrel.emulators.data import scaled
from distrel.emulators.selection import rebuild
from distrel.emulators.transforms import Columns, Points, Transform
from distrel.problem.formulas.arithmetic import Range


class Regression:
    """Of a quantity on its `cheaper` emulator, at the points of the real model."""

    def __init__(self, cheaper: Emulator, points: Points, values: Floats) -> None:
        c = cheaper.mean_value(cheaper.inputs(points))
        self.cheaper, self.values = cheaper, values
        self._centre, self._spread = c.mean(), max(c.std(), 1e-9 * np.abs(c).max(), 1e-300)
        self.slope = float(np.mean((c - self._centre) / self._spread * values) / self._spread)
        self.residuals: Floats = values - self.slope * c

    def extended(self, points: Points) -> Points:
        """With the standardised c as one more coordinate, in every transform."""
        c = self.cheaper.mean_value(self.cheaper.inputs(points))
        return _Extended(points, (c - self._centre) / self._spread)


class _Extended(Points):
    def __init__(self, points: Points, column: Floats) -> None:
        super().__init__(points.space, points.u)
        self._points, self._column = points, column

    def inputs(self, transform: Transform, columns: Columns) -> Floats:
        return np.column_stack([self._points.inputs(transform, columns), self._column])


@dataclass(frozen=True, kw_only=True)
class Corrected(Emulator):
    correction: Emulator
    cheaper: Emulator
    regression: Regression
    cheaper_values: Floats
    """From which `cheaper` was learnt."""

    @classmethod
    def of(
        cls, correction: Emulator, regression: Regression, cheaper_values: Floats, is_margin: bool
    ) -> Self:
        cheaper, (level, scale, _) = regression.cheaper, scaled(regression.values, is_margin)
        return cls(
            [*correction.processes, *cheaper.processes],
            columns=correction.columns,
            level=level,
            scale=scale,
            correction=correction,
            cheaper=cheaper,
            regression=regression,
            cheaper_values=cheaper_values,
        )

    @classmethod
    def rebuild(
        cls, state: Json, points: Points, values: Floats, is_margin: bool, cheaper_points: Points
    ) -> Self:
        learnt = np.array(state["cheaper_values"])
        cheaper = rebuild(state["cheaper"], cheaper_points, learnt, False)
        found = Regression(cheaper, points, values)
        correction = rebuild(state["correction"], found.extended(points), found.residuals, False)
        return cls.of(correction, found, learnt, is_margin)

    def state(self) -> Json:
        parts = {"correction": self.correction.describe(), "cheaper": self.cheaper.describe()}
        return parts | {"cheaper_values": self.cheaper_values.tolist()}

    def inputs(self, points: Points) -> Floats:
        own = self.correction.inputs(self.regression.extended(points))
        return np.hstack([own, self.cheaper.inputs(points)])

    def mean(self, x: Floats) -> Floats:
        return (self.mean_value(x) - self.level) / self.scale

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        f, std = self.latent(x)
        return (self.value(f) - self.level) / self.scale, np.hypot(*self.errors(f, std))

    def errors(self, f: Floats, std: Floats) -> Floats:
        """The deviations of y that δ and c give it, (2, n)."""
        widths = np.abs([high - low for low, high in self._spans(f, std)])
        return np.asarray(widths / (2 * self.scale))

    @property
    def noise(self) -> float:
        reach = self.noises[:, None]
        return float(self.errors(np.zeros_like(reach), reach)[0, 0])

    @property
    def noises(self) -> Floats:
        """The real model does not have the cheaper one's noise."""
        return np.append(self.correction.noises, 0 * self.cheaper.noises)

    def conditioned(self, pending: Floats) -> Self:
        own, cheaper = (part.conditioned(x) for part, x in self._parts(pending))
        processes = [*own.processes, *cheaper.processes]
        return replace(self, processes=processes, correction=own, cheaper=cheaper)

    def leave_one_out(self) -> tuple[Floats, Floats, Floats]:
        own, (y, mean, std) = self.correction, self.correction.leave_one_out()
        true = (self.regression.values[: len(y)] - self.level) / self.scale
        seen, forecast, high = (own.unscaled(v) / self.scale for v in (y, mean, mean + std))
        return true, true + forecast - seen, high - forecast

    def latent(self, x: Floats) -> tuple[Floats, Floats]:
        means, stds = zip(*(part.latent(own) for part, own in self._parts(x)), strict=True)
        return np.vstack(means), np.vstack(stds)

    def covariance(self, process: int, x: Floats, others: Floats | None = None) -> Floats:
        first = len(self.correction.processes)
        k = int(process >= first)
        part, own = self._parts(x)[k]
        theirs = None if others is None else self._parts(others)[k][1]
        return part.covariance(process - first * k, own, theirs)

    def value(self, f: Floats) -> Floats:
        own, cheaper = np.split(f, [len(self.correction.processes)])
        return self.correction.value(own) + self.regression.slope * self.cheaper.value(cheaper)

    def mean_value(self, x: Floats) -> Floats:
        own, cheaper = (part.mean_value(each) for part, each in self._parts(x))
        return own + self.regression.slope * cheaper

    def span(self, f: Floats, reach: Floats) -> Range:
        (low, high), ends = self._spans(f, reach)
        return low + np.minimum(*ends), high + np.maximum(*ends)

    def _spans(self, f: Floats, reach: Floats) -> tuple[Range, Range]:
        """Of δ and of ρ c. The ends of the latter may be in either order."""
        first, slope = len(self.correction.processes), self.regression.slope
        low, high = self.cheaper.span(f[first:], reach[first:])
        return self.correction.span(f[:first], reach[:first]), (slope * low, slope * high)

    def _parts(self, x: Floats) -> list[tuple[Emulator, Floats]]:
        width = self.correction.processes[0].x.shape[1]
        return [(self.correction, x[:, :width]), (self.cheaper, x[:, width:])]
