"""Figures of the inputs: how a distribution fits its data, and a field at its design point."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from distrel.arrays import Floats
from distrel.problem.fields.field import Field
from distrel.report.drawing import BLUE, GREY, RED, label, panels
from distrel.report.evidence import Evidence

MOST_PANELS = 6
_RANKS = (0.001, 0.05, 0.5, 0.95, 0.999)


def fits(found: Evidence) -> Figure | None:
    """On normal probability paper."""
    space = found.space
    shown = list(space.fits.items())[:MOST_PANELS]
    if not shown:
        return None
    figure, all_axes = panels(len(shown), min(len(shown), 3), 2.8)
    z = np.linspace(-3.3, 3.3, 67)
    for axes, (name, fit) in zip(all_axes, shown, strict=True):
        marginal = space.marginals[space.names.index(name)] if name in space.names else None
        if marginal is not None:
            axes.plot(z, marginal.to_physical(z), color=RED, lw=1.2, label="fitted distribution")
        axes.plot(ndtri(fit["ranks"]), fit["values"], "o", color=BLUE, ms=3, label="data")
        for tail in (tail for tail in fit["tails"] if tail["range"]):
            at = [ndtri(tail["rank"])] * 2
            axes.plot(at, tail["range"], "_-", color=GREY, label="95% interval of a fractile")
        axes.set_xticks(ndtri(_RANKS), [f"{100 * rank:g}%" for rank in _RANKS])
        axes.set(xlabel="probability of a lower value", ylabel=label(name, found.unit(name)))
    return figure


def fields(found: Evidence) -> Figure | None:
    """At the first of the design points."""
    space, design = found.space, found.design
    shown = space.fields[:MOST_PANELS]
    if not (shown and len(design)):
        return None
    failing, median = (
        space.inputs.at(space.to_physical(u), space.constants) for u in (design[0], 0 * design[0])
    )
    figure, all_axes = panels(len(shown), min(len(shown), 2), 2.8)
    for axes, field in zip(all_axes, shown, strict=True):
        _draw_field(figure, axes, field, failing[field.name], median[field.name])
    return figure


def _draw_field(figure: Figure, axes: Axes, field: Field, values: Floats, median: Floats) -> None:
    names, columns = field.layout.coordinates, np.array(field.layout.columns)
    title = label(field.name, field.distribution.unit)
    if len(names) == 1:
        order = np.argsort(columns[0])
        axes.plot(columns[0, order], median[order], color=GREY, lw=0.8, label="median")
        axes.plot(columns[0, order], values[order], color=RED, lw=1.2, label="at the design point")
        axes.set(xlabel=label(names[0]), ylabel=title)
        return
    # In three dimensions the points that deviate most are drawn on top of those behind them.
    order = np.argsort(np.abs(values - median))
    (x, y), size = columns[:2, order], np.clip(20_000 / len(field), 2, 40)
    dots = axes.scatter(x, y, size, values[order], lw=0, rasterized=True)
    figure.colorbar(dots, ax=axes, label=title)
    axes.set(xlabel=label(names[0]), ylabel=label(names[1]))
