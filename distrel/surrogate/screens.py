"""The signs of a surrogate's margins, wherever a cheap bound can settle them."""

from collections.abc import Mapping

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.emulators.transforms import Points
from distrel.gp.bounds.subsets import (
    MOST_LEFT,
    Band,
    Screen,
    cheapest_chain,
    expansion,
    repays_stages,
    smaller_models,
    take,
    work,
)
from distrel.gp.bounds.taylor import affordable
from distrel.gp.model import Kriging
from distrel.problem.formulas.arithmetic import rows_of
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
        self._chains = {j: self._chain(j, reach, typical, count) for j in surrogate.formulas}

    def __call__(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The samples that fail or might, which are few when failure is rare, with their means
        and deviations. Where a sign is settled, the mean is infinite."""
        surrogate, points = self._surrogate, self._surrogate.points(np.asfortranarray(u))
        signs = np.zeros((len(surrogate.system.names), len(u)), dtype=np.int8)
        for j, (k, screen) in self._direct.items():
            signs[j] = screen(surrogate.emulators[k].inputs(points))
        known = surrogate.known(points)
        for j, chain in self._chains.items():
            for stage in chain:
                rows = np.flatnonzero(signs[j] == 0)
                signs[j, rows] = self._signs(j, stage, points, known, rows)

        rows = np.flatnonzero(~surrogate.system.combine(signs.T > 0))
        signs = signs.take(rows, axis=1)
        mean, std = np.copysign(np.inf, signs, dtype=float), np.ones(signs.shape)
        for j, (k, _) in self._direct.items():
            emulator, left = surrogate.emulators[k], np.flatnonzero(signs[j] == 0)
            x = take(emulator.inputs(points), rows[left])
            mean[j, left], std[j, left] = emulator.predict(x)
        if formulas := list(self._chains):
            left = np.flatnonzero((signs[formulas] == 0).any(axis=0))
            both = np.ix_(np.array(formulas), left)
            mean[both], std[both] = (part.T for part in surrogate.predict(u[rows[left]], formulas))
        return u.take(rows, axis=0), mean.T, std.T

    def _signs(
        self, j: int, stage: Stage, points: Points, known: dict[str, Floats | float], rows: Integers
    ) -> Integers:
        ranges = {}
        for k, band in stage.items():
            emulator = self._surrogate.emulators[k]
            middle, half = band(take(emulator.inputs(points), rows))
            ranges[k] = emulator.span(middle[None], half[None])
        low, high = self._surrogate.span(j, ranges, rows_of(known, rows))
        return np.asarray((low > 0).astype(np.int8) - (high < 0))

    def _chain(self, j: int, reach: float, typical: Floats, count: int) -> list[Stage]:
        surrogate, points = self._surrogate, self._surrogate.points(typical)
        needs: dict[int, tuple[Kriging, float, Floats]] = {}
        for k in surrogate.plan.needs(j):
            emulator = surrogate.emulators[k]
            if (model := emulator.interpolant) is None:
                return []
            needs[k] = model, reach * emulator.inflation, emulator.inputs(points)
        known, rows = surrogate.known(points), np.arange(len(typical))
        chain, left = list[Stage](), np.ones(len(typical), dtype=bool)
        if needs and all(affordable(model, count) for model, _, _ in needs.values()):
            margins = surrogate.mean(typical, [j])[:, 0]
            first = {k: expansion(*need, margins) for k, need in needs.items()}
            if (unsettled := self._signs(j, first, points, known, rows) == 0).mean() < MOST_LEFT:
                chain, left = [first], unsettled
        if not repays_stages(left, count):
            return chain
        ladders = [smaller_models(model, far, x[left]) for model, far, x in needs.values()]
        stages = [dict(zip(needs, rung, strict=True)) for rung in zip(*ladders, strict=True)]
        shares = [float(np.mean(self._signs(j, s, points, known, rows[left]) == 0)) for s in stages]
        works = [sum(work(subset.model) for subset in stage.values()) for stage in stages]
        in_full = sum(work(model) for model, _, _ in needs.values())
        return chain + [stages[i] for i in cheapest_chain(shares, works, in_full)]
