"""How a campaign went: its estimate by calls, its workers by time, and its surrogate's fit."""

from dataclasses import astuple, dataclass

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from distrel.arrays import Floats
from distrel.report.drawing import BLUE, GREY, PALE_BLUE, RED, label, logarithmic, panels
from distrel.report.evidence import Evidence
from distrel.report.wording import clock, duration, time_unit

MOST_NAMED_WORKERS = 24
MOST_PANELS = 6


def convergence(found: Evidence) -> Figure | None:
    if not (trace := found.campaign.result.trace):
        return None
    calls, pf, lower, upper, bottom, top = astuple(trace)
    figure, (axes,) = panels(1, 1, 2.6)
    logarithmic(axes.yaxis)
    axes.set(ylim=(bottom, top), xlabel="calls of the model", ylabel="Pf")
    if np.isfinite(upper).any():
        floor = np.maximum(lower, bottom)
        axes.fill_between(calls, floor, upper, color=PALE_BLUE, label="95% interval")
        axes.vlines(calls[-1], floor[-1], upper[-1], color=BLUE)
    axes.plot(calls, pf, color=BLUE, marker="o" * (len(pf) < 80), ms=2.5, label="estimate of Pf")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if top / bottom > 6 else MaxNLocator(5))
    axes.grid(axis="y", linewidth=0.3)
    return figure


def usage(found: Evidence) -> dict[str, str]:
    if not found.spans:
        return {}
    _, starts, ends = map(np.array, zip(*{span[:3] for span in found.spans}, strict=True))
    return {
        "First simulation": clock(starts.min()),
        "First to last": duration(ends.max() - starts.min()),
        "Simulating, summed": duration((ends - starts).sum()),
        "Longest task": duration((ends - starts).max()),
        "Choosing points": duration(np.nansum(found.campaign.rounds()["controller_seconds"])),
    }


def timeline(found: Evidence) -> Figure | None:
    if not (spans := found.spans):
        return None
    ordered = sorted(spans, key=lambda span: span[1])
    lanes = {worker: i for i, worker in enumerate(dict.fromkeys(span[0] for span in ordered))}
    origin = ordered[0][1]
    unit, seconds = time_unit(max(span[2] for span in ordered) - origin)
    figure, (axes,) = panels(1, 1, 0.8 + 0.22 * min(len(lanes), MOST_NAMED_WORKERS))
    for crashed, colour, name in ((False, BLUE, "simulating"), (True, RED, "simulation failed")):
        boxes = [
            [
                ((time - origin) / seconds, lanes[worker] + side)
                for time, side in ((start, -0.35), (end, -0.35), (end, 0.35), (start, 0.35))
            ]
            for worker, start, end, failed in ordered
            if failed == crashed
        ]
        if boxes:
            # The outline keeps a task of a millisecond in sight.
            bars = PolyCollection(boxes, color=colour, linewidth=0.6, alpha=0.75, label=name)
            bars.set_rasterized(len(boxes) > 2000)
            axes.add_collection(bars)
    axes.autoscale()
    axes.set(xlabel=f"time since the first simulation ({unit})", ylim=(len(lanes) - 0.5, -0.5))
    if len(lanes) <= MOST_NAMED_WORKERS:
        axes.set_yticks(range(len(lanes)), [label(worker) for worker in lanes])
    else:
        axes.set_ylabel("worker")
    return figure


@dataclass(frozen=True)
class LeaveOneOut:
    """Each simulation of one quantity as predicted from the others, on its emulator's scale."""

    name: str
    simulated: Floats
    predicted: Floats
    std: Floats
    is_margin: bool
    """Otherwise it is an output, whose zero on this scale means nothing."""

    @property
    def explained(self) -> float | None:
        """Q², the share of the variance that the predictions explain."""
        spread = float(np.var(self.simulated))
        error = float(np.mean((self.predicted - self.simulated) ** 2))
        return 1 - error / spread if spread else None

    @property
    def covered(self) -> float:
        return float(np.mean(np.abs(self.predicted - self.simulated) <= 1.96 * self.std))

    @property
    def right_side(self) -> float | None:
        right = (self.predicted <= 0) == (self.simulated <= 0)
        return float(right.mean()) if self.is_margin else None


def leave_one_out(found: Evidence) -> list[LeaveOneOut]:
    """The quantities behind the largest shares of Pf come first."""
    if not (surrogate := found.surrogate):
        return []
    shares = found.campaign.result.shares
    checks, names, plan = [], surrogate.system.names, surrogate.plan
    for k, quantity in enumerate(plan.quantities):
        name = names[quantity.source] if isinstance(quantity.source, int) else quantity.name
        share = sum(shares.get(names[j]) or 0 for j in range(len(names)) if k in plan.needs(j))
        check = LeaveOneOut(name, *surrogate.emulators[k].leave_one_out(), quantity.is_margin)
        checks.append((share, check))
    return [check for _, check in sorted(checks, key=lambda pair: -pair[0])]


def parity(found: Evidence) -> Figure | None:
    if not (checks := leave_one_out(found)[:MOST_PANELS]):
        return None
    if len(checks) == 1:
        figure, (left, right) = panels(2, 2, 2.7)
        all_axes = [left]
        errors = (checks[0].predicted - checks[0].simulated) / checks[0].std
        right.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
        right.plot(np.arange(len(errors)) + 1, errors, "o", color=BLUE, ms=2.5)
        right.set(xlabel="training point, in order", ylabel="error / predicted std")
    else:
        figure, all_axes = panels(len(checks), 2 if len(checks) in (2, 4) else 3, 2.2)
    for axes, check in zip(all_axes, checks, strict=True):
        x, y, reach = check.simulated, check.predicted, 1.96 * check.std
        axes.plot([x.min(), x.max()], [x.min(), x.max()], color=GREY, linewidth=0.7)
        axes.plot(x, y, "o", color=BLUE, ms=2.5, label="prediction with its 95% range")
        axes.set_ylim(axes.get_ylim())
        axes.vlines(x, y - reach, y + reach, color=BLUE, linewidth=0.5, alpha=0.5)
        if check.is_margin:
            axes.axvline(0, color=RED, linewidth=0.7, label="limit state, g = 0")
        axes.set(title=label(check.name), xlabel="simulated, scaled", ylabel="predicted")
    return figure
