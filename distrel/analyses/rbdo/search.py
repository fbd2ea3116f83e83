"""The global search for a design: the best on the surrogate, and rivals that could still win."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from distrel.analyses.rbdo.descent import DesignTrial, cheapest, costs, shortfalls, tried
from distrel.analyses.rbdo.performance import PerformanceMeasure, SampledMeasure
from distrel.arrays import Floats
from distrel.problem.question import Design

_HOPE = 2.5
"""A rival is safe if the models are off by this many deviations in its favour."""
_WORTHWHILE = 0.1
"""Of the tolerance: the share of the cost that a rival must save."""
_CLEARLY = 0.03
"""The least difference in β that counts."""
_APART = 0.5
"""Designs farther apart than this may lie in different basins."""
_CLOSE_COST = 0.15
"""The measure misjudges Pf, so a basin dearer by up to this share may yet be the cheapest."""
_MOST_CONTENDERS = 3
_TRUST = 0.5
"""How far one sample is trusted to serve other designs."""


@dataclass(frozen=True)
class Effort:
    screened: int
    starts: int
    nodes: int


QUICK, THOROUGH = Effort(200, 1, 6), Effort(1500, 5, 100)


@dataclass(frozen=True)
class Survey:
    contenders: list[DesignTrial]
    """Local optima on the surrogate as it is, the best first."""
    rival: DesignTrial | None
    """The cheapest design that could beat them, and whose safety is in doubt."""


class GlobalSearch:
    def __init__(self, design: Design, measure: PerformanceMeasure, tolerance: float) -> None:
        self._design, self._measure, self._tolerance = design, measure, tolerance

    def survey(self, leader: Floats | None, earlier: list[Floats], effort: Effort) -> Survey:
        """From the last `leader`, other `earlier` designs, and the best of many random ones."""
        if leader is None:
            self._measure.aim(np.zeros(len(self._design.varied)))
            leader = self._screen(None, effort)[0]
        contenders, rivals = [self.descend(leader, 0.0, effort)], []
        for start in (*earlier, *self._screen(contenders[0], effort)):
            hoped = self.descend(start, _HOPE, effort)
            best, actual = contenders[0], tried(self._design, self._measure.performance, hoped.v)
            if self._beats(hoped, best) and actual.shortfall > hoped.shortfall + _CLEARLY:
                rivals.append(hoped)
            elif self._beats(hoped, best) or self._contends(hoped, contenders):
                contenders.append(self.descend(hoped.v, 0.0, effort))
                contenders.sort(key=lambda trial: trial.rank)
        rivals = [rival for rival in rivals if self._beats(rival, contenders[0])]
        kept = contenders[:1]
        for trial in contenders[1:]:
            kept += [trial] * self._contends(trial, kept)
        return Survey(kept[:_MOST_CONTENDERS], min(rivals, key=lambda t: t.rank, default=None))

    def descend(self, v: Floats, hope: float, effort: Effort) -> DesignTrial:
        design, measure = self._design, self._measure
        performance = partial(measure.performance, hope=hope)
        for _ in range(4):
            found = cheapest(design, performance, v, design.box, effort.nodes)
            measure.aim(v := found.v)
            checked = tried(design, performance, v)
            if checked.shortfall < found.shortfall + _CLEARLY / 2:
                return found
        return checked

    def polish(self, v: Floats, fine: bool) -> DesignTrial:
        """The optimum near `v` under the sampled Pf."""
        for exact in (False, True)[: 1 + fine]:
            nodes = (THOROUGH if exact else QUICK).nodes
            for _ in range(6):
                self._measure.aim(v)
                performance = SampledMeasure(self._measure, v, exact).performance
                found = cheapest(self._design, performance, v, self._around(v), nodes)
                moved, v = np.abs(found.v - v).max(), found.v
                if moved < _TRUST / (5 if exact else 2):
                    break
        return found

    def _around(self, v: Floats) -> Floats:
        """A box that reaches at least to the next catalogue sizes, and ends at sizes."""
        box = np.clip([v - _TRUST, v + _TRUST], *self._design.box)
        for i, each in enumerate(self._design.varied):
            if each.values:
                sizes = each.marginal.to_standard(np.array(each.values))
                ends = np.searchsorted(sizes, box[:, i]) - [1, 0]
                box[:, i] = sizes.take(ends, mode="clip")
        return np.asarray(box)

    def _screen(self, best: DesignTrial | None, effort: Effort) -> list[Floats]:
        """Starts: of the random designs that are cheaper than the best, the most hopeful."""
        design = self._design
        shares = self._measure.rng.uniform(-0.05, 1.05, (effort.screened, len(design.varied)))
        v = np.unique(design.to_standard(design.spread(shares)), axis=0)
        if best and not best.shortfall:
            v = v[costs(design, v) < best.cost + _CLOSE_COST * self._size(best)]
        if not len(v):
            return []
        shortfall = shortfalls(design, v, self._measure.performance(v, _HOPE if best else 0.0))
        starts: list[Floats] = []
        for row in np.lexsort((costs(design, v), shortfall)):
            if all(np.linalg.norm(v[row] - start) > _APART for start in starts):
                starts.append(v[row])
                if len(starts) == effort.starts:
                    break
        return starts

    def _beats(self, trial: DesignTrial, best: DesignTrial) -> bool:
        if best.shortfall:
            return not trial.shortfall or trial.shortfall < best.shortfall - _CLEARLY
        saving = _WORTHWHILE * self._tolerance * self._size(best)
        return not trial.shortfall and trial.cost < best.cost - saving

    def _contends(self, trial: DesignTrial, others: list[DesignTrial]) -> bool:
        best = others[0]
        close = trial.cost < best.cost + _CLOSE_COST * self._size(best) or best.shortfall > 0
        apart = all(np.linalg.norm(trial.v - other.v) > _APART for other in others)
        return close and apart and trial.shortfall < best.shortfall + 0.3

    def _size(self, best: DesignTrial) -> float:
        """The cost, unless a fixed part makes that far larger or smaller than what is at stake."""
        scale = self._design.scales[0]
        return float(np.clip(abs(best.cost), 0.01 * scale, 3 * scale))
