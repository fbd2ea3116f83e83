"""Leave-one-out diagnostics: each simulation, as the surrogate predicts it from the others."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from distrel.arrays import Floats
from distrel.report.drawing import BLUE, GREY, RED, add_legend, label, panels
from distrel.report.evidence import Evidence

MOST_PANELS = 6


@dataclass(frozen=True)
class LeaveOneOut:
    """For one learnt quantity, on the scale on which its Kriging model works."""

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
    add_legend(figure)
    return figure
