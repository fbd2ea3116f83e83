"""The global search for a design: the best on the surrogate, and rivals that could still win."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import minimize

from distrel.analyses.rbdo.performance import PerformanceMeasure, SampledMeasure
from distrel.arrays import Floats
from distrel.problem.question import Design

Performance = Callable[[Floats], Floats]
"""For designs `v`, about how far each β lies above its target: (designs, conditions)."""

_MET = 2e-3
"""A shortfall in β below this is the optimiser's own error."""
_ADMITTED = -1e-9
_INADMISSIBLE = 1e3
_STEP = 1e-3
_FIRST_STEP = 0.3
"""Short, so that a descent stays in the basin of its start."""
_ITERATIONS = 25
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
class DesignTrial:
    v: Floats
    cost: float
    shortfall: float
    """In β, of the worst target. Zero if all are met."""

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the better: safe designs by their cost, and then the others by safety."""
        return round(self.shortfall, 3), self.cost


def shortfalls(design: Design, v: Floats, performances: Floats) -> Floats:
    short, slack = -performances.min(axis=1), design.slack(design.to_values(v)).min(axis=1)
    return np.asarray(np.where(slack < _ADMITTED, _INADMISSIBLE - slack, short * (short > _MET)))


def costs(design: Design, v: Floats) -> Floats:
    return np.asarray(np.nan_to_num(design.formulas(design.to_values(v))[:, 0], nan=1e300))


def tried(design: Design, performance: Performance, v: Floats) -> DesignTrial:
    shortfall = shortfalls(design, v[None], performance(v[None]))[0]
    return DesignTrial(v, float(costs(design, v[None])[0]), float(shortfall))


def cheapest(
    design: Design, performance: Performance, start: Floats, box: Floats, nodes: int
) -> DesignTrial:
    """Within `box`. Catalogue sizes are found by branch and bound, over about so many `nodes`."""
    listed = {i: d.marginal.to_standard(np.array(d.values)) for i, d in enumerate(design.varied)}
    listed = {i: sizes for i, sizes in listed.items() if len(sizes)}
    best: DesignTrial | None = None
    waiting = [(start, box)]
    while waiting and (best is None or nodes > 0):
        start, box = waiting.pop()
        found, nodes = _relaxed(design, performance, np.clip(start, *box), box), nodes - 1
        if best and found.rank >= best.rank:
            continue
        gaps = {i: float(np.abs(sizes - found.v[i]).min()) for i, sizes in listed.items()}
        if max(gaps.values(), default=0.0) < 1e-9:
            best = found
            continue
        i = max(gaps, key=lambda i: gaps[i])
        above = int(np.searchsorted(listed[i], found.v[i]))
        lower, upper = box.copy(), box.copy()
        lower[1, i], upper[0, i] = listed[i][above - 1], listed[i][above]
        # The side that is likelier to be safe comes first, so that there is a design to beat.
        halves = [(np.clip(found.v, *half), half) for half in (lower, upper)]
        waiting += sorted(halves, key=lambda h: tried(design, performance, h[0]).rank, reverse=True)
    assert best is not None
    return best


def _relaxed(design: Design, performance: Performance, start: Floats, box: Floats) -> DesignTrial:
    """With every constant free to take any value. If no design is safe, the safest."""
    problem = _Problem(design, performance, start, box)
    if not problem.free.any():
        return tried(design, performance, start)
    found = problem.solve(start, for_safety=False)
    if found.shortfall:
        found = problem.solve(problem.best.v, for_safety=True)
        if not found.shortfall:
            found = problem.solve(found.v, for_safety=False)
    return found


class _Problem:
    """SLSQP, with all differences of a step from one call of the surrogate."""

    def __init__(
        self, design: Design, performance: Performance, start: Floats, box: Floats
    ) -> None:
        self._design, self._reserve, self._start = design, performance, start
        self.free = box[1] - box[0] > 1e-9
        self._box = box[:, self.free]
        self._at = lru_cache(maxsize=4)(self._evaluate)
        self.best = DesignTrial(start, np.inf, np.inf)
        """Of all that were seen, since SLSQP may end at a worse one."""

    def solve(self, start: Floats, for_safety: bool) -> DesignTrial:
        """The last unknown is the shortfall, which only a search `for_safety` may use."""
        x = start[self.free]
        values, slopes = self._at(tuple(x))
        plain = len(self._design.expressions)
        eased = (np.arange(1, len(values)) > plain)[:, None] * 1.0
        short = max(-float(values[1 + plain :].min()), 0.0) * for_safety
        weight = _FIRST_STEP / (float(np.linalg.norm(slopes[0])) or 1.0) * (not for_safety)

        def objective(y: Floats) -> tuple[float, Floats]:
            now, gradient = self._at(tuple(y[:-1]))
            return weight * (now[0] - values[0]) + y[-1], np.r_[weight * gradient[0], 1.0]

        end = minimize(
            objective,
            np.r_[x, short],
            jac=True,
            method="SLSQP",
            bounds=[*self._box.T, (0.0, None if for_safety else 0.0)],
            constraints={
                "type": "ineq",
                "fun": lambda y: self._at(tuple(y[:-1]))[0][1:] + eased[:, 0] * y[-1],
                "jac": lambda y: np.hstack([self._at(tuple(y[:-1]))[1][1:], eased]),
            },
            options={"maxiter": _ITERATIONS, "ftol": 1e-4},
        ).x[:-1]
        for _ in range(4):  # The plain constraints must hold exactly, not to a tolerance.
            values, slopes = (part[1 : 1 + plain] for part in self._at(tuple(end)))
            if (broken := values < _ADMITTED).any():
                inside = (end > self._box[0] + 1e-9) & (end < self._box[1] - 1e-9)
                step = np.linalg.lstsq(slopes[broken] * inside, -1.01 * values[broken])[0]
                end = np.clip(end + step, *self._box)
        return self.best

    def _evaluate(self, place: tuple[float, ...]) -> tuple[Floats, Floats]:
        """The cost, the plain constraints and the performances, and their gradients."""
        x, design = np.clip(np.nan_to_num(place), *self._box), self._design
        steps = np.where(x + _STEP > self._box[1], -_STEP, _STEP)
        v = np.tile(self._start, (len(x) + 1, 1))
        v[:, self.free] = x + np.vstack([0 * steps, np.diag(steps)])
        cost, performances = costs(design, v), self._reserve(v)
        trial = DesignTrial(
            v[0], float(cost[0]), float(shortfalls(design, v[:1], performances[:1])[0])
        )
        self.best = min(self.best, trial, key=lambda each: each.rank)
        cost = np.minimum(cost, np.nanmax(design.usual[:, 0]) + 1e3 * design.scales[0])
        table = np.column_stack([cost, design.slack(design.to_values(v)), performances])
        return table[0], ((table[1:] - table[0]) / steps[:, None]).T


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
