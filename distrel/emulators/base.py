"""The interface of every model of one quantity: an output, an entry of an array, or a limit state.

    x (n, k)   the model's inputs, in the emulator's `transform`
    y (n,)     warp(scaling(value)), the quantity on the scale on which it is learnt
    f (p, n)   the p Gaussian processes from which y follows; mostly there is one, and y = f

For a limit state the level is 0, so y has its sign.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from distrel.arrays import Floats, Json
from distrel.emulators.scaling import Scaling
from distrel.emulators.transforms import Columns, Points, Transform
from distrel.gp.model import Kriging
from distrel.gp.warp import Warp
from distrel.problem.formulas.arithmetic import Range


@dataclass(frozen=True)
class Emulator(ABC):
    """The defaults suit an emulator of one process, which its simulations show in full."""

    processes: Sequence[Kriging]
    warp: Warp = field(default_factory=Warp)
    transform: Transform = "scores"
    columns: Columns = None
    """The variables that the quantity depends on."""
    scaling: Scaling = field(default_factory=Scaling)
    inflation: float = 1.0
    """The factor on every standard deviation, from the record of its forecasts."""

    has_step: ClassVar[bool] = False
    """Whether it follows a jump in the values."""

    @abstractmethod
    def state(self) -> Json:
        """Its family's key, and under it what `Family.build` needs beside the data."""

    def describe(self) -> Json:
        common = {"kind": self.transform, "inflation": self.inflation, "columns": self.columns}
        return self.state() | common | ({"runaway": True} if self.scaling.knee else {})

    def inputs(self, points: Points) -> Floats:
        """The `x` that all other methods take."""
        return self.features(points.inputs(self.transform, self.columns))

    def features(self, x: Floats) -> Floats:
        """What it makes of the inputs that its family was given."""
        return x

    def mean(self, x: Floats) -> Floats:
        return self.processes[0].mean(x)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and deviation of y, without its noise. The sign is wrong with Φ(-|mean|/std)."""
        mean, std = self.processes[0].predict(x)
        return mean, self.inflation * std

    @property
    def noise(self) -> float:
        """The standard deviation of y between simulations of the same point."""
        return self.processes[0].noise

    def conditioned(self, pending: Floats) -> Self:
        """The emulator as it will be if the pending points return what it predicts."""
        return replace(self, processes=[each.conditioned(pending) for each in self.processes])

    def leave_one_out(self) -> tuple[Floats, Floats, Floats]:
        """At each training point: y, and its mean and deviation from the other points."""
        mean, std = self.processes[0].leave_one_out()
        return self.processes[0].y, mean, self.inflation * std

    # The processes, through which formulas of outputs and draws of Pf are computed.

    def latent(self, x: Floats) -> tuple[Floats, Floats]:
        """The means and deviations of f."""
        mean, std = np.array([each.predict(x) for each in self.processes]).transpose(1, 0, 2)
        return mean, self.inflation * std

    def covariance(self, process: int, x: Floats, others: Floats | None = None) -> Floats:
        """Between the predictions of one process, (n, n) or (n, others)."""
        return self.inflation**2 * self.processes[process].covariance(x, others)

    def revealed(self, process: int, x: Floats) -> Floats:
        """The share of the variance of a process at each point that a simulation there removes."""
        return np.ones(len(x))

    def value(self, f: Floats) -> Floats:
        """The quantity in its own unit, if the processes had these values."""
        return self._unscaled(f[0])

    def mean_value(self, x: Floats) -> Floats:
        """The quantity in its own unit, with each process at its mean."""
        return self.value(np.array([each.mean(x) for each in self.processes]))

    def span(self, f: Floats, reach: Floats) -> Range:
        """The least and greatest `value`, while each process stays within `reach` of `f`."""
        return self.value(f - reach), self.value(f + reach)

    def _unscaled(self, y: Floats) -> Floats:
        return self.scaling.inverse(self.warp.inverse(y))

    # What passes, probes and advice may use where an emulator has it.

    @property
    def interpolant(self) -> Kriging | None:
        """The one process that is y and is fitted to y itself, for which `gp.bounds` hold."""
        return None

    @property
    def branches(self) -> Sequence["Emulator"]:
        """For each smooth piece that ends at a kink, the emulator if it held everywhere."""
        return ()

    @property
    def pieces(self) -> int:
        """Of how many smooth functions the quantity is the greatest or the least; else 0."""
        return len(self.branches)
