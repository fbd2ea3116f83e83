"""The limit state among the simulations: planes through standard normal space.

A plane holds the points `origin + a * axes[0] + b * axes[1]`, and (a, b) are its coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure

from distrel.arrays import Floats
from distrel.problem.distributions.discrete import Categorical
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.space import Space
from distrel.report import drawing
from distrel.report.drawing import AMBER, BLUE, INK, PALE_RED, RED, label, panels
from distrel.report.evidence import Evidence, most_critical
from distrel.surrogate.margins import Surrogate

GRID = 101
FARTHEST = 8.0
IN_PLANE = 0.25
"""A design point within so many standard deviations of a plane is shown in it."""
MOST_SLICED_REGIONS = 3
MOST_CATEGORIES = 8
LAYOUTS = {1: (1, 4.3), 2: (2, 3.1), 3: (3, 2.7), 4: (2, 3.0)}
"""Panels -> columns, and the height of a row in inches."""

Scale = Callable[[Floats], Floats]
"""From a coordinate to the number on its axis."""
_PLAIN = [("standard deviations along", np.asarray), ("and across", np.asarray)]


@dataclass(frozen=True)
class Plane:
    title: str
    origin: Floats
    axes: Floats
    """(2, variables)"""
    projection: Floats
    """(2, variables): the coordinates of u are `projection @ u`."""
    variables: tuple[int, ...] = ()
    """Those along its two axes, if its coordinates are their scores."""

    def offset(self, u: Floats) -> Floats:
        """How far points lie from where they are drawn."""
        foot = self.origin + u @ self.projection.T @ self.axes
        return np.asarray(np.linalg.norm(u - foot, axis=-1))


def limit_state(found: Evidence) -> Figure | None:
    space, system, points = found.space, found.campaign.system, found.points
    if not (system and points and points.ok.any()):
        return None
    u, margins, design = points.u, system.combine(points.g), found.design
    if found.section:  # Points made for other constants may lie far from here.
        u = found.section.project(u)
        near = np.abs(u).max(axis=1) < FARTHEST
        if not np.isfinite(margins[near]).any():
            return None
        u, margins = u[near], margins[near]
    if space.dimension == 1:
        return _along_one_variable(found, u, margins)
    if space.dimension == 2:
        planes = [_two_variables(space, np.zeros(2), design, "")]
    else:
        centres = {f"design point {i}": u for i, u in enumerate(design[:MOST_SLICED_REGIONS], 1)}
        centres = centres or {"the most critical simulation": u[most_critical(u, margins)]}
        planes = []
        for name, centre in centres.items():
            if all(plane.offset(centre) >= IN_PLANE for plane in planes):
                planes.append(_two_variables(space, centre, design, f"Through {name}"))
        name, centre = next(iter(centres.items()))
        planes.append(_towards(centre, design, u, f"Towards {name}"))
    figure, all_axes = panels(len(planes), *LAYOUTS[len(planes)])
    for axes, plane in zip(all_axes, planes, strict=True):
        _draw_plane(axes, plane, found, u, margins)
        if space.dimension == 2:
            axes.set_box_aspect(0.8)
    return figure


def _two_variables(space: Space, centre: Floats, design: Floats, title: str) -> Plane:
    """The two variables that are farthest from their medians vary, and the others are held."""
    scores = space.factor @ centre
    # Where only one variable matters, the other is one that matters in another region.
    weight = np.abs(scores) + 0.25 * np.abs(design @ space.factor.T).max(axis=0, initial=0)
    i, j = np.sort(np.argsort(-weight, kind="stable")[:2])
    axes = np.linalg.inv(space.factor).T[[i, j]]
    return Plane(title, centre - scores[[i, j]] @ axes, axes, space.factor[[i, j]], (i, j))


def _axis(space: Space, index: int) -> tuple[str, Scale]:
    """In physical units, where the coordinate alone gives a value that rises with it."""
    name, marginal = space.names[index], space.marginals[index]
    if name in space.labels:
        return label(name), np.asarray
    if index in space.dependence.joined or name in (*space.discrete, *space.conditional):
        return label(name, "standard normal"), np.asarray
    return label(name, marginal.unit), marginal.to_physical


def _towards(centre: Floats, design: Floats, u: Floats, title: str) -> Plane:
    """The plane of the origin, the centre, and the next design point or else most of `u`."""
    spread = np.linalg.eigh(u.T @ u)[1].T[::-1]
    axes: list[Floats] = []
    for direction in (centre, *design, *spread):
        rest = direction - sum((direction @ axis) * axis for axis in axes)
        if len(axes) < 2 and np.linalg.norm(rest) > 0.2 * np.linalg.norm(direction):
            axes.append(rest / np.linalg.norm(rest))
    return Plane(title, np.zeros(len(centre)), np.array(axes), np.array(axes))


def _draw_plane(axes: Axes, plane: Plane, found: Evidence, u: Floats, margins: Floats) -> None:
    """`margins` are the system's g at the simulations `u`; NaN where there was no result."""
    labels, scales = zip(*[_axis(found.space, i) for i in plane.variables] or _PLAIN, strict=True)

    def place(u: Floats) -> list[Floats]:
        return [scale(c) for scale, c in zip(scales, plane.projection @ u.T, strict=True)]

    design = found.design
    a, b = map(_grid_over, plane.projection @ np.vstack([u, design]).T)
    x, y = scales[0](a), scales[1](b)
    if found.surrogate:
        grid = plane.origin + np.stack(np.meshgrid(a, b), axis=-1).reshape(-1, 2) @ plane.axes
        _draw_boundary(axes, x, y, found.surrogate, grid)
    across, up = place(u)
    _draw_points(axes, across, up, margins, opacity=np.clip(1.15 - plane.offset(u) / 3, 0.3, 1))
    for index in np.flatnonzero(plane.offset(design) < IN_PLANE):
        _draw_design_point(axes, *np.ravel(place(design[[index]])), number=int(index) + 1)
    axes.plot(*place(np.zeros((1, u.shape[1]))), "+", color=INK, ms=9, label="medians")
    axes.set(title=plane.title, xlabel=labels[0], ylabel=labels[1])
    axes.locator_params(axis="x", nbins=5)
    for axis, i in zip((axes.xaxis, axes.yaxis), plane.variables, strict=False):
        _name_categories(axis, law := found.space.marginals[i], law.to_standard)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    for values, axis in ((x, axes.xaxis), (y, axes.yaxis)):
        if values[-1] > 200 * values[0] > 0 and values[GRID // 2] < 0.1 * values[-1]:
            drawing.logarithmic(axis)


def _name_categories(axis: Axis, law: Marginal, scale: Scale) -> None:
    """`scale` gives the place on the axis of a category's index."""
    if isinstance(law, Categorical):
        shown = law.table[0, :: -(-law.table.shape[1] // MOST_CATEGORIES)]
        slant: Any = {"rotation": 45, "ha": "right"} if isinstance(axis, XAxis) else {}
        axis.set_ticks(scale(shown), [label(str(law.labels[int(i)])) for i in shown], **slant)


def _grid_over(coordinates: Floats) -> Floats:
    low, high = min(coordinates.min(), -3.0) - 0.5, max(coordinates.max(), 3.0) + 0.5
    return np.linspace(max(low, -12), min(high, 12), GRID)


def _draw_boundary(axes: Axes, x: Floats, y: Floats, surrogate: Surrogate, grid: Floats) -> None:
    mean, std = surrogate.predict(grid)
    for shift in (0.0, -1.96, 1.96):
        g = surrogate.system.combine(mean + shift * std).reshape(GRID, GRID)
        if shift == 0 and g.min() < 0:
            axes.contourf(x, y, g, [2 * g.min(), 0], colors=PALE_RED)
            axes.fill([], [], color=PALE_RED, label="surrogate fails")
        if g.min() < 0 < g.max():
            width, dashes = (0.6, "--") if shift else (1.3, "-")
            axes.contour(x, y, g, [0], colors=RED, linewidths=width, linestyles=dashes)
            name = "its 95% range" if shift else "limit state"
            axes.plot([], [], dashes, color=RED, linewidth=width, label=name)


def _draw_points(axes: Axes, x: Floats, y: Floats, margins: Floats, opacity: Floats) -> None:
    many = len(x) > 1000
    for rows, marker, colour, name in (
        (margins > 0, "o", BLUE, "simulated: safe"),
        (margins <= 0, "^", RED, "simulated: fails"),
        (np.isnan(margins), "X", AMBER, "no result"),
    ):
        if rows.any():
            dots = axes.scatter(x[rows], y[rows], 6 if many else 17, colour, marker=marker, lw=0)
            dots.set(alpha=opacity[rows], rasterized=many, zorder=3)
            axes.plot([], [], marker, color=colour, ms=4, label=name)


def _draw_design_point(axes: Axes, x: float, y: float, *, number: int) -> None:
    axes.plot(x, y, "*", color=INK, mec="white", mew=0.7, ms=13, zorder=4, label="design point")
    axes.annotate(str(number), (x, y), (6, 6), textcoords="offset points", weight="bold")


def _along_one_variable(found: Evidence, u: Floats, margins: Floats) -> Figure:
    figure, (axes,) = panels(1, 1, 3.0)
    (marginal,) = found.space.marginals
    if found.surrogate:
        grid = _grid_over(u)
        failing = found.surrogate.fails(grid[:, None]).tolist()
        shade = axes.fill_between(marginal.to_physical(grid), 0, 1, failing, color=PALE_RED)
        shade.set(transform=axes.get_xaxis_transform(), label="surrogate fails")
    axes.axhline(0, color=RED, linewidth=0.7)
    simulated = marginal.to_physical(u[:, 0])
    _draw_points(axes, simulated, np.nan_to_num(margins), margins, np.ones(len(margins)))
    for number, x in enumerate(marginal.to_physical(found.design[:, 0]), 1):
        _draw_design_point(axes, x, 0, number=number)
    reach = max(np.nanmax(np.abs(margins)), 1e-300) * 1.1
    _name_categories(axes.xaxis, marginal, np.asarray)
    axes.set(xlabel=label(found.space.names[0], marginal.unit), ylabel="g", ylim=(-reach, reach))
    return figure
