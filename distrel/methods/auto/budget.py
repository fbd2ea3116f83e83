"""The error budget: what one importance sample says of Pf, with each source of error apart.

interval = Pf ± (sqrt(sampling² + model²) + noise + crashes),    each side on its own
"""

from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats, Interval, Rng
from distrel.methods.auto.density import Sample
from distrel.methods.auto.posterior import PfPosterior
from distrel.methods.auto.tuning import NEGLIGIBLE, TUNING
from distrel.sampling import intervals
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Pass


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
    """The surrogate's error, which more simulations reduce."""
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

    @property
    def model_error(self) -> float:
        """The half-width that the surrogate's error alone gives, over Pf."""
        return self.relative(*self.model)

    def relative(self, below: float, above: float) -> float:
        """The half-width that such errors give an interval, over Pf."""
        return float(min((below + above) / 2 / max(self.pf, 1e-100), 1e9))

    def interval(self, pf: float, sampling: Interval) -> Interval:
        """Around a better sampled `pf`. Random errors add in quadrature, the others in full."""
        scale = pf / self.pf if pf > 0 and self.pf > 0 else 1.0
        below, above = scale * np.array(self.model)
        lower, upper = intervals.together(pf, sampling, (pf - below, pf + above))
        below, above = scale * np.add(self.noise, self.crashes)
        return float(max(lower - below, 0.0)), float(min(upper + above, 1.0))

    def refined(self, found: Pass) -> tuple[float, Interval]:
        """Pf and its interval, from a pass over many more samples."""
        pf, lower, upper = (
            min(value / self.smooth_share, 1.0) for value in (found.pf, *found.sampling_interval)
        )
        return pf, self.interval(pf, (lower, upper))


def assess(
    surrogate: Surrogate,
    sample: Sample,
    inputs: int,
    tolerance: float,
    posterior: PfPosterior,
    rng: Rng,
) -> ErrorBudget:
    """The budget of a round's `sample`. The model takes so many `inputs`."""
    target, mass, crash = surrogate.target, sample.mass, sample.crash
    margin = target.margin(sample.mean)
    failing, unknown = target.occurs(margin, crash), target.left_open(margin, crash)
    predicted, edge = margin <= 0, (crash > 0) & (crash < 1)
    smooth = float(mass @ failing)

    blurred = target.chance(sample.mean, sample.noise) - predicted
    shift = float(mass @ (blurred * (failing == predicted))) if smooth >= NEGLIGIBLE else 0.0
    decisive = abs(shift) > tolerance * smooth
    lower, median, upper = np.quantile(posterior.shifts(rng), [0.025, 0.5, 0.975]).tolist()
    # More probability lies before a boundary than behind it, so errors raise Pf more often than
    # they lower it. While the error is large, that says more about the prior than about Pf.
    lean = float(np.clip(median, -TUNING.lean * smooth, TUNING.lean * smooth))
    least = uncancelled(surrogate, inputs) * posterior.misclassified
    pf = min(smooth + shift + lean, 1.0)
    below, above = np.hypot(
        [max(lean - lower, min(least, pf)), max(upper - lean, least)],
        TUNING.noise_error * shift * (not decisive),
    )
    reach = decisive * (np.maximum([shift, -shift], 0.0) + TUNING.noise_error * abs(shift))
    return ErrorBudget(
        pf=pf,
        smooth_share=smooth / pf if pf > 0 else 1.0,
        error=float(np.sqrt(max(float(mass**2 @ failing) - smooth**2 / TUNING.samples, 0.0))),
        model=(float(below), float(above)),
        noise=(float(reach[0]), float(reach[1])),
        noise_band=float(mass @ np.abs(blurred)),
        crashes=(_at_most(mass[unknown & failing]), _at_most(mass[unknown & ~failing])),
        crash_edge=mass * (unknown & edge),
        crash_core=float(mass @ (crash >= 1)) * (not surrogate.target.crash_is_failure),
    )


def _at_most(masses: Floats) -> float:
    """The upper end of the 95% interval of their sum."""
    return float(masses.sum() + intervals.Z95 * np.linalg.norm(masses))


def uncancelled(surrogate: Surrogate, inputs: int) -> float:
    """The share of the wrong signs that may all lean one way.

    The draws let errors in different places cancel, and a biased model has no such luck. But each
    simulation at the boundary, beyond those that a plane needs, is a witness against a bias. So
    noise, whose wrong signs never grow fewer, can be averaged out.
    """
    depths = surrogate.depth(surrogate.u[~surrogate.crashed])
    witnesses = max(int(np.sum(np.abs(depths) < TUNING.at_the_boundary)) - inputs, 1)
    return float(min(TUNING.uncancelled, TUNING.unseen_bias / np.sqrt(witnesses)))
