"""The critical entries of a long array: where its maximum is learnt.

A minimum is the maximum of the negative.
The maximum has a kink wherever the lead passes from one peak to another, and the peaks themselves
are smooth. Either a few entries take turns to lead, as the hot spots of a structure do, and those
entries are learnt. Or a peak moves along the array, as in a time history: then an entry rises and
falls as the peak passes, and the top of each hill is learnt instead. Forecasts decide between them.
The constants are tuned.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.signal import find_peaks

from distrel.arrays import Floats, Integers, Known
from distrel.emulators.branches.experts import Experts
from distrel.emulators.scaling import scaled
from distrel.problem.formulas import arithmetic
from distrel.problem.formulas.arithmetic import Call, Steps, evaluate, names_in, pick

_MOST_LEADERS = 24
_HILL_COUNTS = (1, 2, 3, 5, 8)
_NEGLIGIBLE_GAP = 1e-3
"""By which the leaders may fall short of the maximum on average, in its standard deviations."""
_GAP_WEIGHT = 20.0
"""More simulations shrink a forecast's error, and do nothing against a gap."""
_LOYALTY = 1.5
"""The advantage of what was learnt last round, whose models are trained and tested already."""
_THRIFT = 0.3
"""Ten times the quantities must halve the error, for the best of many is partly luck."""
_BLOCK_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Extreme:
    name: str
    """"min" or "max"."""
    array: Steps
    core: Steps | None
    """An array that the simulation fixes, and that alone makes the entries differ."""


@dataclass(frozen=True)
class Scout:
    """Places where the system may fail, at which the leaders matter."""

    simulated: Floats
    """The coordinates of the simulations; `inputs` are those of the points."""
    inputs: Floats
    known: Known
    """The variables and constants at the points."""
    near: int
    """So many come first and lie where failure is known. The rest lie all around."""
    earlier: frozenset[str]
    """The names of the last round's quantities."""


def critical_entries(
    extreme: Extreme, known: Known, outputs: Mapping[str, Floats], scout: Scout
) -> list[int] | list[Steps]:
    """Entries by their index, or the tops of hills as formulas. None if neither will do."""
    sign = 1.0 if extreme.name == "max" else -1.0
    heights = sign * evaluate(extreme.array, known)
    if scaled(top := heights.max(axis=1), False, top)[0].knee:  # Any gap would look negligible.
        return []
    leaders, gap = _leaders(extreme, heights, sign, outputs, scout)
    if extreme.core is None or gap <= _NEGLIGIBLE_GAP * (len(leaders) <= 3):
        return leaders if gap < _GAP_WEIGHT * _NEGLIGIBLE_GAP else []

    def error(columns: Floats) -> float:
        return _forecast_error(scout.simulated, columns, top)

    core = evaluate(extreme.core, known)
    best = np.arange(len(core)), heights.argmax(axis=1)
    ends = [name for name in ("max", "min") if (core[best] == getattr(core, name)(axis=1)).all()]
    options: list[tuple[float, list[int] | list[Steps]]] = []
    for cuts in _valleys(heights) if ends else ():
        bounds = list(zip([0, *cuts], [*cuts, heights.shape[1]], strict=True))
        tops: list[Steps] = [(*extreme.core, pick(a, b, None), Call(ends[0])) for a, b in bounds]
        loyalty = _LOYALTY if any(arithmetic.spell(t) in scout.earlier for t in tops) else 1.0
        options.append((error(np.maximum.reduceat(heights, [0, *cuts], axis=1)) / loyalty, tops))
    options.append((float(np.hypot(error(heights[:, leaders]), _GAP_WEIGHT * gap)), leaders))
    return min(options, key=lambda option: option[0] * len(option[1]) ** _THRIFT)[1]


def _leaders(
    extreme: Extreme, heights: Floats, sign: float, outputs: Mapping[str, Floats], scout: Scout
) -> tuple[list[int], float]:
    """The fewest entries that hold the maximum where it is high, and the gap that they leave."""

    def forecasts() -> Iterator[Floats]:
        used = {name: outputs[name] for name in names_in(extreme.array) if name in outputs}
        size = max(_BLOCK_NUMBERS // heights.shape[1], 1)
        for start in range(0, len(weights), size):
            rows = slice(start, start + size)
            values = arithmetic.rows_of(scout.known, rows)
            values |= {name: weights[rows] @ output for name, output in used.items()}
            block = sign * evaluate(extreme.array, values)
            yield np.fmin(np.fmax(block, -1e300, out=block), 1e300, out=block)

    top = heights.max(axis=1)
    usual = heights[:, np.bincount(heights.argmax(axis=1)).argmax()]
    weights = _smoother(scout.simulated, usual, scout.inputs)
    winners: Integers = np.unique(
        np.concatenate([block.argmax(axis=1) for block in (heights, *forecasts())])
    )
    table = np.concatenate([block[:, winners] for block in forecasts()])
    peak = table.max(axis=1)
    level = np.quantile(peak[: scout.near], 0.1) if scout.near else np.median(peak)
    table = np.concatenate(
        [table[peak >= level], heights[top >= min(level, top.max())][:, winners]]
    )
    # An entry's lead is worth no more than the maximum's whole spread, however wild the forecast.
    spread = max(float(top.std()), 1e-300)
    behind = np.minimum(table.max(axis=1, keepdims=True) - table, spread) / spread
    earlier = " ".join(scout.earlier)
    favour = np.where([f"[{index}]" in earlier for index in winners], _LOYALTY, 1.0)
    chosen, gaps = list[int](), np.ones(len(table))
    while gaps.mean() > _NEGLIGIBLE_GAP / 10 and len(chosen) < _MOST_LEADERS:
        best = int(np.argmax(favour * np.maximum(gaps[:, None] - behind, 0).sum(axis=0)))
        chosen.append(int(winners[best]))
        gaps = np.minimum(gaps, behind[:, best])
    return sorted(chosen), float(gaps.mean())


def _smoother(x: Floats, y: Floats, points: Floats) -> Floats:
    """Weights (points, simulations) that forecast `y`, and so any entry that is as smooth."""
    y = (y - y.mean()) / max(float(np.ptp(y)), 1e-300)
    model = Experts(x, y).kriging(np.ones(len(x), dtype=bool), bounded=False)
    covariance = model.prior_covariance(x, x) + model.nugget * np.eye(len(x))
    weights = np.linalg.solve(covariance, model.prior_covariance(x, points)).T
    return np.asarray(weights + (1 - weights.sum(axis=1, keepdims=True)) / len(x))


def _valleys(heights: Floats) -> Iterator[list[int]]:
    """Ways to cut the array into more and more hills, between those that come nearest the top."""
    closeness = (heights - heights.max(axis=1, keepdims=True)).max(axis=0)
    floor = closeness.min() - 1.0
    peaks, found = find_peaks(np.r_[floor, closeness, floor], prominence=0.0)
    merit = np.minimum(found["prominences"], np.ptp(closeness)) + closeness[peaks - 1]
    ranked = peaks[np.argsort(-merit, kind="stable")] - 1
    for count in _HILL_COUNTS:
        tops = np.sort(ranked[:count]).tolist()
        yield [a + int(closeness[a:b].argmin()) for a, b in pairwise(tops)]
        if count >= len(ranked):
            return


def _forecast_error(x: Floats, columns: Floats, top: Floats) -> float:
    """Of the maximum, with each simulation left out in turn, in its standard deviations."""
    forecasts = []
    for column in columns.T:
        level, scale = column.mean(), max(float(np.ptp(column)), 1e-300)
        expert = Experts(x, (column - level) / scale).expert(np.ones(len(x), dtype=bool))
        forecasts.append(level + scale * expert.mean)
    errors = (np.max(forecasts, axis=0) - columns.max(axis=1))[top >= np.median(top)]
    return float(np.abs(errors).mean() / max(float(top.std()), 1e-300))
