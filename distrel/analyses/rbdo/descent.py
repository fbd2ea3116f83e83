"""The cheapest design near a start, under cheap stand-ins for the reliability targets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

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
