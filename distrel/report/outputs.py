"""The distribution of each output that is a number, and how far into its tails it is learnt.

Monte Carlo has simulated that distribution. Otherwise the outputs are predicted at weighted
samples, which reach to the design points. A rank p is given by its score z = Φ⁻¹(p).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from distrel.analyses.prediction import Forecast
from distrel.arrays import Floats, Mask
from distrel.report.drawing import AMBER, BLUE, INK, RED, label, logarithmic, panels
from distrel.report.evidence import Evidence, most_critical
from distrel.sampling.densities import Mixture

RANKS = (0.001, 0.01, 0.05, 0.5, 0.95, 0.99, 0.999)
MOST_OUTPUTS = 12
_SAMPLES = 2**14
_VAGUE = 0.25
"""A fractile is learnt if its bounds lie between the fractiles whose scores are so far off."""
_FEWEST = 10
"""Samples beyond a fractile, for it to count as known."""


@dataclass(frozen=True)
class Quantile:
    value: float
    lower: float
    upper: float
    learnt: bool


class Distribution:
    def __init__(self, name: str, at: Forecast, weights: Floats, inside: Mask) -> None:
        """From the output `at` some samples. Its bounds hold only at those `inside`."""
        self.name, self.values, self.weights = name, at.value, weights / weights.sum()
        self.mean = float(self.weights @ at.value)
        self.std = float(np.sqrt(self.weights @ (at.value - self.mean) ** 2))
        self._value, self._lower, self._upper = map(self._ranked, (at.value, at.lower, at.upper))
        self._outside = np.r_[0, np.cumsum((self.weights * ~inside)[np.argsort(at.value)])]

    @property
    def quantiles(self) -> list[Quantile]:
        """At the `RANKS`, with the 95% errors of both the predictions and the sampling."""
        p, count = np.array(RANKS), 1 / (self.weights @ self.weights)
        error = 1.96 * np.sqrt(p * (1 - p) / count)
        lower, upper = np.interp(p - error, *self._lower), np.interp(p + error, *self._upper)
        learnt = self.learnt(p) & (count * np.minimum(p, 1 - p) >= _FEWEST)
        return [*map(Quantile, self.at(p).tolist(), lower, upper, learnt.tolist())]

    def at(self, p: Floats) -> Floats:
        return np.asarray(np.interp(p, *self._value))

    def rank(self, values: Floats) -> Floats:
        return np.asarray(np.interp(values, *self._value[::-1]))

    def learnt(self, p: Floats) -> Mask:
        """That is, how often the fractile is passed is known, as Pf is: not merely its value."""
        below, above = ndtr(ndtri(p) - _VAGUE), ndtr(ndtri(p) + _VAGUE)
        slack = 0.02 * self.std + 1e-9 * abs(self.mean)  # For an output that has steps.
        narrow = np.interp(p, *self._lower) >= self.at(below) - slack
        narrow &= np.interp(p, *self._upper) <= self.at(above) + slack
        first, last = np.searchsorted(self._value[0], [below, above])
        outside = self._outside[last] - self._outside[first]
        return np.asarray(narrow & (outside <= (above - below) / 2))

    def _ranked(self, values: Floats) -> tuple[Floats, Floats]:
        order = np.argsort(values)
        return np.cumsum(self.weights[order]) - self.weights[order] / 2, values[order]


@lru_cache(maxsize=1)
def distributions(found: Evidence) -> list[Distribution]:
    """The outputs that the limit states use come first."""
    if (predictions := found.predictions) is None:
        return []
    names = [n for n, y in predictions.simulated.items() if y.ndim == 1 and np.isfinite(y).any()]
    names = sorted(names, key=lambda n: n not in predictions.job.needed_outputs)[:MOST_OUTPUTS]
    if found.sample or not names:
        given = {n: found.sample[n][np.isfinite(found.sample[n])] for n in names}
        return [
            Distribution(name, Forecast(y, y, y), np.ones(len(y)), np.full(len(y), True))
            for name, y in given.items()
            if len(y)
        ]
    u, weights = _samples(found.design)
    x = found.to_physical(u)[:, predictions.columns]
    own = dict(_emulated(found, names, u))
    forecasts = own | predictions.together([name for name in names if name not in own], x)
    inside = ~predictions.outside(x)
    return [
        Distribution(name, forecasts[name], weights, inside | (name in own))
        for name in names
        if np.isfinite(forecasts[name].value).all()
    ]


def _samples(design: Floats) -> tuple[Floats, Floats]:
    """Sobol points and their weights. A quarter of them lie around the design points."""
    each = _SAMPLES // 4 // max(len(design), 1)
    counts = np.array([_SAMPLES - each * len(design), *[each] * len(design)])
    centres = np.vstack([np.zeros(design.shape[1]), design])
    ranks = qmc.Sobol(design.shape[1], rng=0).random(_SAMPLES)
    u = ndtri(ranks.clip(1e-12)) + centres.repeat(counts, axis=0)
    return u, Mixture.around(centres, 1.0 * counts).weights(u)


def _emulated(found: Evidence, names: list[str], u: Floats) -> Iterator[tuple[str, Forecast]]:
    """The outputs that the campaign has learnt: as they are, or as a margin such as 19 - sag."""
    if not (found.surrogate and found.predictions):
        return
    surrogate, rows = found.surrogate, found.predictions.points.ok
    g, simulated = found.predictions.points.g[rows], found.predictions.simulated
    for quantity, emulator in zip(surrogate.plan.quantities, surrogate.emulators, strict=True):
        for name in (n for n in names if quantity.is_margin or quantity.source == (n,)):
            y = simulated[name][rows]
            learnt = quantity.values(g, {name: y})
            if np.ptp(learnt) and np.ptp(y) and abs(np.corrcoef(learnt, y)[0, 1]) > 1 - 1e-12:
                mean, std = emulator.latent(emulator.inputs(surrogate.points(u)))
                ends = [emulator.value(mean), *emulator.span(mean, 1.96 * std)]
                value, *bounds = np.polyval(np.polyfit(learnt, y, 1), ends)
                yield name, Forecast(value, np.minimum(*bounds), np.maximum(*bounds))


def limits(found: Evidence, output: Distribution) -> Iterator[tuple[float, bool]]:
    """Each value of the output at which a limit state is zero, and whether it is fixed.

    If not, whatever else that limit state uses is held as in its most critical simulation.
    """
    assert found.predictions and found.points
    states, points = found.predictions.job.limit_states, found.points.take(found.points.ok)
    reach = 2 * float(np.ptp(output.values)) or abs(output.mean)
    y = np.linspace(output.values.min() - reach, output.values.max() + reach, 501)
    if not (states.expressions and found.campaign.outputs):  # Then it is a limit state itself.
        yield from [(0.0, True)] if y[0] <= 0 <= y[-1] else []
        return
    for j, rule in enumerate(states.expressions.values()):
        if output.name in rule.names and len(points):
            row = points.take(np.array([most_critical(points.u, points.g[:, j])]))
            x = row.x.copy()
            x[:, [found.campaign.variables.index(name) for name in found.at]] = [*found.at.values()]
            held = found.campaign.output_values(row) | states.known(x)
            g = np.ravel(rule(held | {output.name: y}))
            i = np.flatnonzero(np.isfinite(np.diff(g)) & np.diff(g <= 0))
            roots = y[i] + (y[1] - y[0]) * g[i] / (g[i] - g[i + 1])
            # The sign changes at a pole too, where the margin grows.
            left = abs(np.ravel(rule(held | {output.name: roots}))) - 1e-12
            for root in roots[left <= np.minimum(abs(g[i]), abs(g[i + 1]))].tolist():
                yield root, {*rule.names} <= {output.name, *states.constants, *found.at}


def histograms(found: Evidence) -> Figure | None:
    """On a logarithmic scale, so that the tails show as far as failure."""
    if not (shown := distributions(found)):
        return None
    figure, all_axes = panels(len(shown), 2 if len(shown) == 4 else min(len(shown), 3), 2.2)
    for axes, each in zip(all_axes, shown, strict=True):
        rarest = 0.5 / len(each.values)
        if len(found.design) and not found.sample:
            rarest = np.clip((found.campaign.result.pf or 1) / 100, 1e-13, rarest)
        low, high = each.at(np.array([rarest, 1 - rarest]))
        pad = 1e-6 * max(abs(low), abs(high)) or 1.0
        heights, edges = np.histogram(
            each.values, 50, (low - pad, high + pad), weights=each.weights
        )
        learnt = each.learnt(each.rank((edges[1:] + edges[:-1]) / 2))
        sure = "simulated" if found.sample else "learnt"
        for bars, colour, name in ((learnt, BLUE, sure), (~learnt, AMBER, "rough")):
            if (heights * bars).any():
                axes.stairs(heights * bars, edges, fill=True, color=colour, alpha=0.7, label=name)
        for quantile in each.quantiles[2:5]:
            axes.axvline(quantile.value, color=INK, lw=0.6, ls=":", label="5%, 50% and 95%")
        for limit, is_fixed in limits(found, each):
            name = "limit" if is_fixed else "limit in the most critical simulation"
            axes.axvline(limit, color=RED, lw=1.3, ls="-" if is_fixed else "--", label=name)
        logarithmic(axes.yaxis)
        axes.set(ylim=(rarest, 1), xlabel=label(each.name, found.unit(each.name)))
        axes.locator_params(axis="x", nbins=5)
    all_axes[0].set_ylabel("probability of each bar")
    return figure
