"""Figures of how a campaign went: its estimate against calls, and its workers against time."""

from dataclasses import astuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from distrel.report.drawing import BLUE, PALE_BLUE, RED, add_legend, label, logarithmic, panels
from distrel.report.evidence import Evidence
from distrel.report.wording import clock, duration, time_unit

MOST_NAMED_WORKERS = 24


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
    add_legend(figure)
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
    add_legend(figure)
    return figure
