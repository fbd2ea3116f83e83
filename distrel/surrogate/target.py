"""The number that a campaign estimates, as each sample's chance of an event.

    Pf = E[chance(U)],    U standard normal

The event is that the system fails. Its `margin` (n,) is the least, over the cut sets, of their
greatest limit state, and any increasing function of each limit state that keeps zero will do.
`crash` (n,) is the chance that the model gives no result, which is 0 or 1 where that is sure.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Mask
from distrel.problem.limit_states import System
from distrel.sampling.intervals import Z95


@dataclass(frozen=True)
class Target:
    system: System
    crash_is_failure: bool = False
    """Otherwise a run without a result leaves the event open."""

    def margin(self, g: Floats) -> Floats:
        """From the limit states, (n, limit states)."""
        return self.system.combine(g)

    def occurs(self, margin: Floats, crash: Floats) -> Mask:
        """The best guess at whether the event occurs."""
        return (margin <= 0) | ((crash >= 0.5) & self.crash_is_failure)

    def chance(self, mean: Floats, scatter: Floats) -> Floats:
        """That a run with a result fails, if each limit state is normal about its `mean`."""
        return np.asarray(ndtr(-self.margin(mean / np.maximum(scatter, 1e-100))))

    def bounds(self, t: Floats, crash: Floats) -> tuple[Mask, Mask]:
        """Where it surely occurs and where it possibly does, from the margin in deviations."""
        surely, possibly = t <= -Z95, (t <= Z95) | (crash > 0)
        return surely | (crash >= 1) if self.crash_is_failure else surely & (crash <= 0), possibly

    def left_open(self, margin: Floats, crash: Floats) -> Mask:
        """Where runs without a result leave it unknown, however well the margin is learnt."""
        if self.crash_is_failure:
            return (crash > 0) & (crash < 1) & ~(margin <= 0)
        return crash > 0
