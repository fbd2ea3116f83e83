"""The failed samples of an estimate, with what is needed to put an error on any statistic."""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats, Integers, Rng

GROUPS = 50


@dataclass(frozen=True)
class Failures:
    u: Floats
    """(n, d), in standard normal space."""
    mass: Floats
    """(n,): each sample's part of Pf."""
    group: Integers
    """(n,), below `GROUPS`. Samples in different groups are independent."""

    @classmethod
    def independent(cls, u: Floats, mass: Floats, rng: Rng) -> "Failures":
        return cls(u, mass, rng.integers(GROUPS, size=len(u)))

    @property
    def pf(self) -> float:
        return float(self.mass.sum())

    @property
    def effective(self) -> float:
        """The number of equally weighted samples that would tell as much."""
        return float(self.pf**2 / (self.mass @ self.mass)) if self.pf > 0 else 0.0

    def integral(self, values: Floats | float) -> Floats:
        """E[failed * values] from all groups, then without each in turn: (1 + GROUPS,)."""
        sums = np.bincount(self.group, self.mass * values, GROUPS)
        return np.append(sums.sum(), (sums.sum() - sums) * GROUPS / (GROUPS - 1))


def jackknife(replicates: Floats) -> tuple[float, float]:
    """The value and standard error of a statistic that is laid out like `Failures.integral`."""
    return float(replicates[0]), float(np.sqrt(GROUPS - 1) * replicates[1:].std())
