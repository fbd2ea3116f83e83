"""The shipped lives by quadrature. Each gives Pf by and in every period to come, (2, periods)."""

import runpy

import numpy as np
from scipy import special, stats

from benchmarks.shipped import JOBS


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.sqrt(1 + cov**2))


def gumbel(mean, cov):
    scale = mean * cov * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def nodes(law, count, reach=7.0):
    z = np.linspace(-reach, reach, count)
    return np.where(z < 0, law.ppf(special.ndtr(z)), law.isf(special.ndtr(-z))), stats.norm.pdf(z)


def over_periods(weights, chances, survived=0):
    """`chances` are those of failing in each period, given the variables that keep their values."""
    standing, hazards = weights, []
    for chance in chances:
        hazards.append(np.sum(standing * chance) / np.sum(standing))
        standing = standing * (1 - chance)
    hazards = np.array(hazards[survived:])
    return np.array([-np.expm1(np.log1p(-hazards).cumsum()), hazards])


def tie(survived=0, measured=(), proof_load=None, ends=range(1, 51)):
    """`measured` holds pairs of a time and a diameter, each with an error of 0.2."""
    strength, first = nodes(lognormal(355, 0.07), 301)
    rate, second = nodes(lognormal(0.05, 0.4), 401)
    weights, load = np.outer(first, second), gumbel(40, 0.18)

    def capacity(t):
        return np.outer(strength, np.pi * np.maximum(20 - rate * t, 0.01) ** 2 / 4000)

    for t, diameter in measured:
        weights = weights * stats.norm.pdf(diameter, np.maximum(20 - rate * t, 0.01), 0.2)
    if proof_load:  # The share of each cell that held it.
        step = np.log(strength[1] / strength[0])
        weights = weights * np.clip(np.log(capacity(survived) / proof_load) / step + 0.5, 0, 1)
    return over_periods(weights, (load.sf(capacity(t)) for t in ends), survived)


def crack(survived=12, inspections=(6, 12), ends=range(1, 31)):
    """The damage of a year is lognormal, so there are two variables."""
    model = runpy.run_path(str(JOBS / "fatigue-crack" / "model.py"))
    growth, stress = lognormal(2.5e-13, 0.5), lognormal(36, 0.12)
    spread = np.hypot(growth.args[0], 3 * stress.args[0])
    flaw, first = nodes(lognormal(0.3, 0.5), 301)
    factor, second = nodes(stats.lognorm(spread), 1501, 8.0)

    def depth(t):
        return model["grow"](flaw[:, None], growth.median() * factor, stress.median(), t)["crack"]

    weights = np.outer(first, second)
    for t in inspections:
        weights = weights * lognormal(1.2, 0.5).sf(depth(t))
    through = np.array([np.sum(weights * (depth(t) >= 12)) for t in (0, *ends)]) / weights.sum()
    return over_periods(1.0, np.diff(through) / (1 - through[:-1]), survived)
