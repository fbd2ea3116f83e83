"""Learn each quantity as a correction of a cheaper model's, where the evidence is for that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from distrel.arrays import Floats
from distrel.emulators.base import Emulator
from distrel.emulators.corrected import Corrected, Regression
from distrel.emulators.record import Training
from distrel.emulators.transforms import Points
from distrel.surrogate.learning import Observations, Task, tasks
from distrel.surrogate.plan import Plan


@dataclass
class Guidance:
    observed: Observations
    """Of the cheaper model."""
    cheaper: dict[str, Training]
    """By the name of the quantity, like `corrections`. Both are updated."""
    corrections: dict[str, Training]
    leading: dict[str, Corrected] = field(default_factory=dict)

    def applied(
        self,
        real: Observations,
        plan: Plan,
        plain: Sequence[tuple[Emulator, Training]],
        rng: np.random.Generator,
    ) -> list[Emulator]:
        """For each quantity, the likelier of its `plain` emulator and the corrected one."""
        outputs = {n: _resampled(v, real.outputs[n]) for n, v in self.observed.outputs.items()}
        guides, chosen = tasks(replace(self.observed, outputs=outputs), plan), []
        for own, guide, (emulator, record) in zip(tasks(real, plan), guides, plain, strict=True):
            name, guide = own.name, replace(guide, is_margin=False)
            cheaper, self.cheaper[name] = guide.train(self.cheaper.get(name), True, rng)
            regression = Regression(cheaper, own.points, own.values)
            rest = Task(name, regression.extended(own.points), regression.residuals, own.columns)
            correction, self.corrections[name] = rest.train(self.corrections.get(name), True, rng)
            if rest.loss(correction, self.corrections[name]) < own.loss(emulator, record):
                emulator = self.leading[name] = Corrected.of(
                    correction, regression, guide.values, own.is_margin
                )
            chosen.append(emulator)
        return chosen

    def variances(self, points: Points) -> tuple[float, float]:
        """Those that the corrections and the cheaper model's emulators leave at the points."""
        errors = [each.errors(*each.latent(each.inputs(points))) for each in self.leading.values()]
        own, cheaper = np.sum(np.hstack([np.zeros((2, 1)), *errors]) ** 2, axis=1)
        return float(own), float(cheaper)


def _resampled(values: Floats, like: Floats) -> Floats:
    """A coarser mesh or time step gives a shorter array. Entries match by their relative place."""
    if values.shape[1:] == like.shape[1:]:
        return values
    rows = values.reshape(len(values), -1)
    old, new = np.linspace(0, 1, rows.shape[1]), np.linspace(0, 1, like[0].size)
    return np.array([np.interp(new, old, row) for row in rows]).reshape(-1, *like.shape[1:])
