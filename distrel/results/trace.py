"""How the estimate went from round to round, and a chart of it that is cheap enough to be live."""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats
from distrel.storage.campaign import Store

_BLUE = "#1f5f9e"
_CHART = """<div style="max-width:48rem;padding:.6em 1.5em 2.8em 4.8em;font-size:12px">
<svg class="trace" aria-label="Pf against calls" width="100%" height="170" fill="currentColor"
 style="overflow:visible;height:170px">{}<svg viewBox="0 0 100 100" preserveAspectRatio="none">
<polygon points="{}" fill="{blue}" opacity=".2"/><polyline points="{}" fill="none" stroke="{blue}"
 stroke-width="2" vector-effect="non-scaling-stroke"/></svg>{}<text x="50%" y="100%" dy="32"
 text-anchor="middle">Pf and its 95% interval, against calls</text></svg></div>"""


@dataclass(frozen=True, eq=False)
class Trace:
    """An entry for each round, and a last for the result. NaN stands for no value."""

    calls: Floats
    pf: Floats
    lower: Floats
    upper: Floats
    bottom: float
    top: float
    """The range of Pf that is worth drawing."""

    def html(self) -> str:
        """A Matplotlib figure takes a hundred times as long, and its text shrinks on a phone."""
        x = 100 * self.calls / max(self.calls[-1], 1)
        digits = 1 if self.top > 10 * self.bottom else 2
        levels = {float(f"{pf:.{digits}g}") for pf in np.geomspace(self.bottom, self.top, 6)}
        axes = [
            f'<svg y="{self._down(pf):.1f}%" style="overflow:visible"><line x2="100%" '
            f'stroke="#8884"/><text x="-6" y="4" text-anchor="end">{pf:.{digits - 1}e}</text></svg>'
            for pf in sorted(levels)
            if self.bottom <= pf <= self.top
        ] + [
            f'<text x="{x[-1] * calls / max(self.calls[-1], 1):.1f}%" y="100%" dy="16" '
            f'text-anchor="middle">{calls:,.0f}</text>'
            for calls in np.unique(np.linspace(0, self.calls[-1], 3).round())
        ]
        band = self._line(np.r_[x, x[::-1]], np.r_[self.upper, self.lower[::-1]])
        last = f'<circle cx="{x[-1]:.1f}%" cy="{self._down(self.pf[-1]):.1f}%" r="3.5"/>'
        last = last if self.pf[-1] > 0 else ""
        return _CHART.format("".join(axes), band, self._line(x, self.pf), last, blue=_BLUE)

    def _down(self, pf: Floats | float) -> Floats:
        """In per cent of the chart's height, on a logarithmic scale."""
        decades = np.log(self.top / np.clip(pf, self.bottom, self.top))
        return np.asarray(100 * decades / np.log(self.top / self.bottom))

    def _line(self, x: Floats, pf: Floats) -> str:
        points = np.column_stack([x, self._down(pf)])
        return " ".join(f"{a:.2f},{b:.2f}" for a, b in points[np.isfinite(points).all(axis=1)])


def read_trace(
    store: Store, calls: int, pf: float | None, interval: tuple[float, float] | None
) -> Trace | None:
    """It ends at the figures given. None while there is neither an estimate nor a bound."""
    rounds = store.rounds.read(store.marker.rounds)
    table = np.column_stack([rounds[name] for name in ("calls", "pf", "lower", "upper")])
    last = np.array([calls, pf, *(interval or (None, None))], dtype=float)
    counts, values, lower, upper = np.vstack([table, last]).T
    values = np.where(values > 0, values, np.nan)
    shown = values[values > 0] if (values > 0).any() else upper[upper > 0]
    if not len(shown):
        return None
    # The first guesses can be wrong by many decades, which would flatten all that follows.
    reach = np.concatenate([shown, lower[lower > 0], upper[upper > 0]])
    reach = np.clip(reach, shown[-1] / 30, shown[-1] * 30)
    return Trace(counts, values, lower, upper, reach.min() / 1.15, reach.max() * 1.15)
