"""The curves of a sweep and of a life."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.special import ndtri

from distrel.report.drawing import BLUE, GREY, RED, label, logarithmic, panels
from distrel.report.evidence import Evidence
from distrel.results.fragility import fitted_pf
from distrel.results.result import describe_point

MOST_CURVES = 8


def sweep(found: Evidence) -> Figure | None:
    """Along the constant that has the most values, with a curve for each value of the others."""
    points = [point for point in found.campaign.result.sweep or () if point["interval"]]
    if not points:
        return None
    along = max(points[0]["at"], key=lambda name: len({point["at"][name] for point in points}))
    groups: dict[str, list[tuple[float, ...]]] = {}
    for point in points:
        others = describe_point({n: x for n, x in point["at"].items() if n != along}, digits=6)
        row = (point["at"][along], point["pf"] or np.nan, *point["interval"])
        groups.setdefault(others, []).append(row)
    names = list(groups)
    names = [names[i] for i in np.unique(np.linspace(0, len(names) - 1, MOST_CURVES).astype(int))]
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(names)))
    figure, (axes,) = panels(1, 1, 3.4)
    for name, shade in zip(names, colours, strict=True):
        colour = tuple(shade) if name else BLUE
        x, pf, lower, upper = np.array(sorted(groups[name]), dtype=float).T
        bound, band = np.isnan(pf), None if name else "95% interval"
        floor = np.maximum(lower, pf / 100)
        axes.fill_between(x, floor, upper, ~bound, color=colour, alpha=0.25, lw=0, label=band)
        marker = "o" * (len(x) < 60)
        axes.plot(x, pf, color=colour, lw=0.8, marker=marker, ms=2.5, label=label(name) or "Pf")
        if bound.any():
            axes.plot(x[bound], upper[bound], "v", color=colour, label="upper bound")
    logarithmic(axes.yaxis)
    axes.set(xlabel=label(along, found.unit(along)), ylabel="Pf")
    axes.set_ylim(top=min(axes.get_ylim()[1], 1.3))
    if len(x) > 2 and x[0] > 0 and x[-1] > 20 * x[0] and np.median(x) < 0.25 * x[-1]:
        logarithmic(axes.xaxis)
    if np.divide(*axes.get_ylim()) > 0.01:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    axes.grid(linewidth=0.3)
    return figure


def fragility(found: Evidence) -> Figure | None:
    """The sweep on linear axes, with its lognormal fit."""
    result = found.campaign.result
    if not (fit := result.fragility):
        return None
    points = [point for point in result.sweep or () if point["interval"]]
    x, pf, lower, upper = np.array(
        [(*point["at"].values(), point["pf"] or np.nan, *point["interval"]) for point in points]
    ).T
    figure, (axes,) = panels(1, 1, 3.0)
    fine = np.linspace(0, x.max(), 200)
    axes.plot(fine, fitted_pf(fit, fine), color=RED, lw=0.8, label="lognormal fit")
    axes.plot(x, pf, "o", color=BLUE, ms=2.5, label="Pf, with its 95% interval")
    axes.vlines(x, lower, upper, color=BLUE, lw=0.8)
    (name,) = points[0]["at"]
    axes.set(xlabel=label(name, found.unit(name)), ylabel="Pf")
    axes.grid(linewidth=0.3)
    return figure


def life(found: Evidence) -> Figure | None:
    """β by each period and within it, with the observations and without them."""
    result = found.campaign.result
    if not result.life:
        return None
    figure, (by, within) = panels(2, 2, 3.0)
    before = (result.prior or {}).get("life", ()), GREY, "without the observations"
    for rows, colour, name in (before, (result.life, BLUE, "β, with its 95% interval")):
        for axes, cases in ((by, rows), (within, [r["period"] for r in rows])) if rows else ():
            (time,), ends = rows[0]["at"], [max(row["at"].values()) for row in rows]
            beta, most, least = -ndtri([(case["pf"], *case["interval"]) for case in cases]).T
            axes.fill_between(ends, least, np.fmin(most, beta + 1), color=colour, alpha=0.25)
            axes.plot(ends, beta, ".-", color=colour, lw=0.8, ms=3, label=name)
            axes.set_xlabel(label(time, found.unit(time)))
            axes.set_title("β by then" if axes is by else "β in one period")
    if target := getattr(found.campaign.question, "target", None):
        within.axhline(-ndtri(target), color=RED, lw=0.8, label="target")
    return figure
