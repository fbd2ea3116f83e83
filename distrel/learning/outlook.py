"""What one importance sample says of Pf: its value, and each source of error apart."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats
from distrel.learning.doubt import Doubt
from distrel.learning.importance import Sample
from distrel.learning.surrogate import Surrogate
from distrel.sampling import intervals


@dataclass(frozen=True)
class Outlook:
    """Each pair is how far the truth may lie below and above `pf`, as two positive numbers."""

    pf: float
    error: float
    """The standard error of `pf` from sampling."""
    model: tuple[float, float]
    """For want of simulations."""
    misclassified: float
    noise: tuple[float, float]
    """If the noise in the output counts as part of the system."""
    noise_band: float
    """The probability that lies within the noise of the boundary."""
    crashes: tuple[float, float]
    """Because of the region where the model gives no result."""
    crash_edge: Floats
    """Each sample's part of `crashes` that more simulations could remove."""

    def interval(
        self, pf: float, sampling: tuple[float, float], *others: tuple[float, float]
    ) -> tuple[float, float]:
        """Around a better sampled `pf`. Random errors add in quadrature, and the `others` in full."""
        lower, upper = intervals.together(pf, sampling, (pf - self.model[0], pf + self.model[1]))
        below, above = np.sum([(0.0, 0.0), *others], axis=0)
        return float(max(lower - below, 0.0)), float(min(upper + above, 1.0))


def assess(
    surrogate: Surrogate, sample: Sample, count: int, doubt: Doubt, rng: np.random.Generator
) -> Outlook:
    """`count` is the number of samples drawn."""
    system, mass, crash = surrogate.system, sample.mass, sample.crash
    predicted = system.combine(sample.mean) <= 0
    edge = (crash > 0) & (crash < 1)
    if surrogate.crash_is_failure:
        failing, unknown = predicted | (crash >= 0.5), edge & ~predicted
    else:
        failing, unknown = predicted, crash > 0
    pf = float(mass @ failing)

    noise = np.array([member.kriging.noise for member in surrogate.members])
    blurred = ndtr(-system.combine(sample.mean / np.maximum(noise, 1e-100))) - predicted
    shift = float(mass @ blurred)
    lower, upper = doubt.shifts(rng)
    return Outlook(
        pf=min(pf, 1.0),
        error=float(np.sqrt(max(mass**2 @ failing - pf**2 / count, 0.0))),
        model=(-lower, upper),
        misclassified=doubt.misclassified,
        noise=(max(-shift, 0.0), max(shift, 0.0)),
        noise_band=float(mass @ np.abs(blurred)),
        crashes=(float(mass @ (unknown & failing)), float(mass @ (unknown & ~failing))),
        crash_edge=mass * (unknown & edge),
    )
