"""What one importance sample says of Pf: its value, and each source of error apart."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats
from distrel.methods.auto.density import Sample
from distrel.methods.auto.posterior import PfPosterior
from distrel.sampling import intervals
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Pass

NEGLIGIBLE = 1e-14
"""A Pf below this is reported as an upper bound."""
_UNCANCELLED = 0.5
"""Against the true functions, the error of Pf has a root mean square of a quarter of the
probability of wrong signs. This is twice that."""
_AT_THE_BOUNDARY = 0.7
"""In the margin's standard deviations."""
_UNSEEN_BIAS = 3.0
"""A bias of one deviation moves Pf by 1.25 times the probability of wrong signs, and n forecasts
would show one of 2.4 / √n."""
_LEAN = 0.03
"""By at most this share the estimate leaves the Pf of the mean for the median of the draws."""
_NOISE_DOUBT = 0.3
"""Of the effect of noise on Pf, since the size of the noise is an estimate."""


@dataclass(frozen=True)
class ErrorBudget:
    """Each pair is how far the truth may lie below and above `pf`, as two positive numbers."""

    pf: float
    """Of the model as it is, with its noise."""
    smooth_share: float
    """The Pf of the surrogate's mean, over `pf`."""
    error: float
    """The standard error of `pf` from sampling."""
    model: tuple[float, float]
    """For want of simulations."""
    noise: tuple[float, float]
    """If noise moves Pf by more than the tolerance, it matters whether it belongs to the system."""
    noise_band: float
    """The probability that lies within the noise of the boundary."""
    crashes: tuple[float, float]
    """Because of the region where the model gives no result."""
    crash_edge: Floats
    """Each sample's part of `crashes` that more simulations could remove."""
    crash_core: float
    """The probability of the region where the model surely gives no result."""

    def relative(self, below: float, above: float) -> float:
        """The half-width that such errors give an interval, over Pf."""
        return float(min((below + above) / 2 / max(self.pf, 1e-100), 1e9))

    def interval(self, pf: float, sampling: tuple[float, float]) -> tuple[float, float]:
        """Around a better sampled `pf`. Random errors add in quadrature, the others in full."""
        scale = pf / self.pf if pf > 0 and self.pf > 0 else 1.0
        below, above = scale * np.array(self.model)
        lower, upper = intervals.together(pf, sampling, (pf - below, pf + above))
        below, above = scale * np.add(self.noise, self.crashes)
        return float(max(lower - below, 0.0)), float(min(upper + above, 1.0))

    def refined(self, found: Pass) -> tuple[float, tuple[float, float]]:
        """Pf and its interval, from a pass over many more samples."""
        pf, lower, upper = (
            min(value / self.smooth_share, 1.0) for value in (found.pf, *found.sampling_interval)
        )
        return pf, self.interval(pf, (lower, upper))


def assess(
    surrogate: Surrogate,
    sample: Sample,
    count: int,
    inputs: int,
    tolerance: float,
    doubt: PfPosterior,
    rng: np.random.Generator,
) -> ErrorBudget:
    """`count` is the number of samples drawn, and `inputs` that of the model's variables."""
    system, mass, crash = surrogate.system, sample.mass, sample.crash
    predicted = system.combine(sample.mean) <= 0
    edge = (crash > 0) & (crash < 1)
    if surrogate.crash_is_failure:
        failing, unknown = predicted | (crash >= 0.5), edge & ~predicted
    else:
        failing, unknown = predicted, crash > 0
    smooth = float(mass @ failing)

    blurred = ndtr(-system.combine(sample.mean / np.maximum(sample.noise, 1e-100))) - predicted
    shift = float(mass @ (blurred * (failing == predicted))) if smooth >= NEGLIGIBLE else 0.0
    decisive = abs(shift) > tolerance * smooth
    lower, median, upper = np.quantile(doubt.shifts(rng), [0.025, 0.5, 0.975]).tolist()
    # More probability lies before a boundary than behind it, so errors raise Pf more often than
    # they lower it. While the doubt is large, that says more about the prior than about Pf.
    lean = float(np.clip(median, -_LEAN * smooth, _LEAN * smooth))
    least = _uncancelled(surrogate, inputs) * doubt.misclassified
    pf = min(smooth + shift + lean, 1.0)
    below, above = np.hypot(
        [max(lean - lower, min(least, pf)), max(upper - lean, least)],
        _NOISE_DOUBT * shift * (not decisive),
    )
    reach = decisive * (np.maximum([shift, -shift], 0.0) + _NOISE_DOUBT * abs(shift))
    return ErrorBudget(
        pf=pf,
        smooth_share=smooth / pf if pf > 0 else 1.0,
        error=float(np.sqrt(max(float(mass**2 @ failing) - smooth**2 / count, 0.0))),
        model=(float(below), float(above)),
        noise=(float(reach[0]), float(reach[1])),
        noise_band=float(mass @ np.abs(blurred)),
        crashes=(_at_most(mass[unknown & failing]), _at_most(mass[unknown & ~failing])),
        crash_edge=mass * (unknown & edge),
        crash_core=float(mass @ (crash >= 1)) * (not surrogate.crash_is_failure),
    )


def _at_most(masses: Floats) -> float:
    return float(masses.sum() + intervals.Z95 * np.linalg.norm(masses))


def _uncancelled(surrogate: Surrogate, inputs: int) -> float:
    """The share of the wrong signs that may all lean one way.

    The draws let errors in different places cancel, and a biased model has no such luck. But each
    simulation at the boundary, beyond those that a plane needs, is a witness against a bias. So
    noise, whose wrong signs never grow fewer, can be averaged out.
    """
    depths = surrogate.depth(surrogate.u[~surrogate.crashed])
    witnesses = max(int(np.sum(np.abs(depths) < _AT_THE_BOUNDARY)) - inputs, 1)
    return float(min(_UNCANCELLED, _UNSEEN_BIAS / np.sqrt(witnesses)))
