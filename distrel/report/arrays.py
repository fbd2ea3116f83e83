"""Where along an array output the system fails."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distrel.arrays import Floats, Integers, Known
from distrel.problem.formulas.arithmetic import Call, Steps, apply, evaluate, fold
from distrel.report.drawing import GREY, PALE_RED, RED, label, panels
from distrel.report.evidence import Evidence
from distrel.sampling.densities import Mixture

MOST_ARRAYS = 4
_SAMPLES = 4000
_MOST_NUMBERS = 30_000_000
_MOST_DRAWN = 800
_BARS = 200

Traced: TypeAlias = tuple[Floats, Integers | None]
"""A formula's value, and for each of its numbers the entry of the array from which it comes."""


@dataclass(frozen=True)
class Profile:
    name: str
    usual: Floats
    """At the medians."""
    failing: Floats
    """At the likeliest failure that it decides: the value, and its bounds. (3, length)."""
    shares: Floats
    """Each entry's part of Pf."""

    @property
    def worst(self) -> list[tuple[int, float]]:
        order = np.argsort(-self.shares, kind="stable")[:5].tolist()
        return [(index, self.shares[index]) for index in order if self.shares[index] > 0]


@lru_cache(maxsize=1)
def profiles(found: Evidence) -> list[Profile]:
    """Of the arrays that the limit states use, from predicted arrays at points that fail."""
    predictions, system, lengths = found.predictions, found.campaign.system, found.campaign.arrays
    if not (predictions and system):
        return []
    states = predictions.job.limit_states
    names = [name for name in states.needed_outputs if name in lengths][:MOST_ARRAYS]
    if not names or not len((failures := _failures(found))[0]):
        return []
    x, weights = (part[: max(_MOST_NUMBERS // sum(lengths.values()), 50)] for part in failures)
    inputs, entries = x[:, predictions.columns], np.full((len(names), len(x)), -1)
    numbers = predictions.together([n for n in states.needed_outputs if n not in lengths], inputs)
    for rows in predictions.blocks(len(x)):
        outputs = {
            n: numbers[n].value[rows] if n in numbers else predictions.of(n, inputs[rows]).value
            for n in states.needed_outputs
        }
        deciding = system.deciding(np.nan_to_num(states.values(x[rows], outputs)))
        known = {**outputs, **states.known(x[rows])}
        for j, rule in enumerate(states.expressions.values()):
            for k, name in enumerate(names):
                traced = governing(rule.steps, known, name) if name in rule.names else None
                if traced is not None:
                    entries[k, rows] = np.where(deciding == j, traced, entries[k, rows])
    median = found.to_physical(np.zeros((1, found.space.dimension)))[:, predictions.columns]
    shown = []
    for name, entry in zip(names, entries, strict=True):
        shares = np.bincount(entry + 1, weights / weights.sum(), lengths[name] + 1)[1:]
        point = found.to_physical(found.design[:1]) if len(found.design) else x[[weights.argmax()]]
        at = predictions.of(name, point[:, predictions.columns])
        failing = np.vstack([at.value, at.lower, at.upper])
        shown.append(Profile(name, predictions.of(name, median).value[0], failing, 1.0 * shares))
    return shown


def governing(steps: Steps, known: Known, name: str) -> Integers | None:
    """The entry of an array that a formula's value comes from at each point; -1 or None if none."""

    def leaf(step: float | str) -> Traced:
        value = evaluate((step,), known)
        return value, np.broadcast_to(
            np.arange(value.shape[1]), value.shape
        ) if step == name else None

    def call(step: Call, operands: list[Traced]) -> Traced:
        value = apply(step, [operand[0] for operand in operands])
        traced = [(own, index) for own, index in operands if index is not None]
        if not traced or (step.reduces and step.name in ("sum", "mean")):
            return value, None
        own, index = traced[0]
        if step.name == "[]" or step.reduces:
            if own.ndim == 1:
                return value, index
            if step.name == "[]":
                return value, index[:, step.place]
            return value, index[np.arange(len(own)), (own == value[:, None]).argmax(axis=1)]
        if step.name in ("min", "max") and all(own.shape == value.shape for own, _ in traced):
            return value, np.select([own == value for own, _ in traced], [i for _, i in traced], -1)
        return value, next((index for own, index in traced if own.shape == value.shape), None)

    with np.errstate(all="ignore"):
        return fold(steps, leaf, call)[1]


def along(found: Evidence) -> Figure | None:
    if not (shown := profiles(found)):
        return None
    figure, all_axes = panels(2 * len(shown), 2, 2.4)
    for each, left, right in zip(shown, all_axes[::2], all_axes[1::2], strict=True):
        _draw_values(left, each)
        left.set_ylabel(label(each.name, found.unit(each.name)))
        edges = np.unique(np.linspace(0, len(each.shares), _BARS + 1).astype(int))
        shares = 100 * np.add.reduceat(each.shares, edges[:-1])
        right.stairs(shares, edges - 0.5, fill=True, facecolor=RED, edgecolor=RED, lw=0.8)
        right.set(ylabel="share of Pf (%)", ylim=(0, None), xlim=left.get_xlim())
        for axes in (left, right):
            axes.set_xlabel(f"entry of {label(each.name)}")
            axes.locator_params(axis="x", integer=True, nbins=6)
    return figure


def _draw_values(axes: Axes, profile: Profile) -> None:
    """Of a long array, the highest and the lowest entry of each stretch."""
    value, lower, upper = profile.failing
    parts = np.array_split(np.arange(len(value)), min(len(value), _MOST_DRAWN))
    at = np.unique([part[pick(value[part])] for part in parts for pick in (np.argmin, np.argmax)])
    axes.fill_between(at, lower[at], upper[at], color=PALE_RED, label="its 95% range")
    axes.plot(at, value[at], color=RED, lw=0.9, label="at the likeliest failure")
    axes.plot(at, profile.usual[at], color=GREY, lw=0.9, label="at the medians")


def _failures(found: Evidence) -> tuple[Floats, Floats]:
    """Points `x` that fail, and their weights: on the surrogate, or else among the simulations."""
    if found.surrogate and len(found.design):
        density = Mixture.around(found.design)
        u = density.sample(_SAMPLES, np.random.default_rng(0))
        u = u[found.surrogate.fails(u)]
        return found.to_physical(u), density.weights(u)
    points, system = found.points, found.campaign.system
    assert points and system
    x = points.x[system.combine(points.g) <= 0]
    return x, np.ones(len(x))
