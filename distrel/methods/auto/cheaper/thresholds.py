"""Pf from a correction over the cheaper margin alone, whatever the number of inputs.

Near failure the real margin is g = b (s - t), with s the cheaper one and t a threshold that
scatters. Each real run shows one threshold, t = s - g / b. With F the distribution function of s,

    Pf = mean of F(t) over the real runs

Its variance has three parts: from the few real runs, from the sample behind F, and from the runs
that correct that sample if it is an emulator's. Each falls as one over what is spent on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, stdtrit

from distrel.arrays import Floats
from distrel.methods.auto.cheaper.samples import Sample, pooled
from distrel.methods.auto.cheaper.tuning import TUNING
from distrel.methods.auto.tuning import NEGLIGIBLE

_LOGISTIC = np.sqrt(3) / np.pi
"""Derived: the scale of a logistic distribution, over its standard deviation."""
_NARROWEST = 0.05
"""Tuned. In the spread of the margin: runs lie at least so far apart, which shows the slope."""


@dataclass(frozen=True)
class Thresholds:
    s: Floats
    g: Floats
    """Both (runs,), on a scale on which b is about 1."""

    @property
    def slope(self) -> tuple[float, float]:
        """b and its standard error, by least squares with a normal prior."""
        s, misfit = self.s - self.s.mean(), self.g - self.s
        variance = max(float(np.var(misfit, ddof=1)), 1e-12)
        precision = s @ s / variance + TUNING.slope_error**-2
        return max(1 + float(s @ misfit / variance / precision), 0.2), float(precision**-0.5)

    def at(self, slope: float | None = None) -> Floats:
        return self.s - self.g / (slope or self.slope[0])

    @property
    def logistic(self) -> tuple[float, float]:
        """The centre and scale of the next threshold."""
        t = self.at()
        spread = float(t.std(ddof=1) * np.sqrt(1 + 1 / len(t)))
        return float(t.mean()), _LOGISTIC * max(spread, _NARROWEST)

    def chance(self, s: Floats) -> Floats:
        """That a point fails: the share of the thresholds that its s does not exceed."""
        return np.asarray(1 - np.searchsorted(np.sort(self.at()), s) / len(self.s))

    def estimate(self, samples: list[Sample]) -> tuple[float, Floats]:
        """Pf, and the three parts of its variance over Pf²."""
        differences = [sample.difference for sample in samples if sample.difference]
        terms = [pooled(each) for each in ([s.whole for s in samples], differences) if each]
        margins, mass = np.hstack([(term.score, term.mass) for term in terms])
        order, (slope, error), count = np.argsort(margins), self.slope, len(self.s)
        below = np.r_[0.0, np.cumsum(mass[order])]
        f, moved = (
            below[np.searchsorted(margins[order], self.at(b), "right")].clip(0.0, 1.0)
            for b in (slope, slope + error)
        )
        if (pf := float(f.mean())) < NEGLIGIBLE:
            return 0.0, np.ones(3)
        # F(t) is skewed, and a few values of it mostly show too little of its variance.
        lognormal = min(np.expm1(np.var(np.log(np.maximum(f, pf / 30)), ddof=1)), 1 / pf - 1)
        real = max(np.var(f / pf, ddof=1), lognormal) / count + (moved.mean() / pf - 1) ** 2
        sampling = [term.mean(self.chance(term.score))[1] / pf**2 for term in terms]
        return min(pf, 1 - 1e-9), np.array([real, *sampling, 0.0][:3])

    def interval(self, pf: float, variances: Floats) -> tuple[float, float]:
        """Symmetric in log odds. The real runs' part has Student's quantile."""
        quantiles = stdtrit([len(self.s) - 1, np.inf, np.inf], 0.975)
        reach = min(float(np.sqrt(quantiles**2 @ variances)) / (1 - pf), 20.0)
        return float(expit(logit(pf) - reach)), float(expit(logit(pf) + reach))
