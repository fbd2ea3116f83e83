"""The signs of a surrogate's margins, wherever a cheap bound can settle them."""

from collections.abc import Mapping

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.emulators.transforms import Points
from distrel.gp.bounds.screen import Band, Screen, expansion, is_of_use, take
from distrel.gp.bounds.taylor import affordable
from distrel.surrogate.margins import Surrogate

Stage = Mapping[int, Band]
"""For each emulator behind a formula, a cheap bound on its prediction."""


class Screens:
    def __init__(self, surrogate: Surrogate, reach: float, typical: Floats, count: int) -> None:
        """`typical` is a small sample of the `count` points to come. They affect speed alone."""
        self._surrogate, emulators = surrogate, surrogate.emulators
        inputs = surrogate.inputs(typical)
        self._direct = {
            j: (k, Screen(each.interpolant, reach * each.inflation, inputs[k], count))
            for j, k in enumerate(surrogate.plan.margins)
            if isinstance(k, int)
            for each in [emulators[k]]
        }
        self._stages = {j: self._stage(j, reach, typical, count) for j in surrogate.formulas}

    def __call__(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The samples that fail or might, which are few when failure is rare, with their means
        and deviations. Where a sign is settled, the mean is infinite."""
        surrogate, points = self._surrogate, self._surrogate.points(np.asfortranarray(u))
        signs = np.zeros((len(surrogate.system.names), len(u)), dtype=np.int8)
        for j, (k, screen) in self._direct.items():
            signs[j] = screen(surrogate.emulators[k].inputs(points))
        known = surrogate.known(points)
        for j, stage in self._stages.items():
            signs[j] = self._signs(j, stage, points, known) if stage else 0

        rows = np.flatnonzero(~surrogate.system.combine(signs.T > 0))
        signs = signs.take(rows, axis=1)
        mean, std = np.copysign(np.inf, signs, dtype=float), np.ones(signs.shape)
        for j, (k, _) in self._direct.items():
            emulator, left = surrogate.emulators[k], np.flatnonzero(signs[j] == 0)
            x = take(emulator.inputs(points), rows[left])
            mean[j, left], std[j, left] = emulator.predict(x)
        if formulas := list(self._stages):
            left = np.flatnonzero((signs[formulas] == 0).any(axis=0))
            both = np.ix_(np.array(formulas), left)
            mean[both], std[both] = (part.T for part in surrogate.predict(u[rows[left]], formulas))
        return u.take(rows, axis=0), mean.T, std.T

    def _signs(
        self, j: int, stage: Stage, points: Points, known: dict[str, Floats | float]
    ) -> Integers:
        ranges = {}
        for k, band in stage.items():
            emulator = self._surrogate.emulators[k]
            middle, half = band(emulator.inputs(points))
            ranges[k] = emulator.span(middle[None], half[None])
        low, high = self._surrogate.span(j, ranges, known)
        return np.asarray((low > 0).astype(np.int8) - (high < 0))

    def _stage(self, j: int, reach: float, typical: Floats, count: int) -> Stage:
        """Empty if no bound is of use."""
        surrogate, points, stage = self._surrogate, self._surrogate.points(typical), {}
        margins = surrogate.mean(typical, [j])[:, 0]
        for k in surrogate.plan.needs(j):
            emulator = surrogate.emulators[k]
            if (model := emulator.interpolant) is None or not affordable(model, count):
                return {}
            far = reach * emulator.inflation
            stage[k] = expansion(model, far, emulator.inputs(points), margins)
        known = surrogate.known(points)
        return stage if stage and is_of_use(self._signs(j, stage, points, known), margins) else {}
