"""The shipped lives by quadrature. Each gives Pf by and in every period to come, (2, periods)."""

import re
import runpy
import subprocess
import tempfile
from pathlib import Path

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


def beam(strength, measured, std, count=1024):
    """Pf by weighted Monte Carlo on CalculiX, with Sobol's points and the strength integrated."""
    deck = (JOBS / "propped-beam" / "beam.inp.in").read_text()

    def stresses(**values):
        with tempfile.TemporaryDirectory() as folder:
            text = re.sub(r"{{ (\w+) }}", lambda name: f"{values[name[1]]:.8g}", deck)
            Path(folder, "beam.inp").write_text(text)
            subprocess.run(["ccx", "-i", "beam"], cwd=folder, capture_output=True, check=True)
            found = re.findall(r"(?m)^ +\d+ +1 +(\S+)", Path(folder, "beam.dat").read_text())
        return np.abs(np.array(found, float))

    weights, chances = [], []
    for u in stats.qmc.MultivariateNormalQMC(np.zeros(3), rng=1).random(count):
        shape = {"settlement": -2 + 10 * u[0], "depth": 100 + 1.5 * u[1]}
        weights.append(stats.norm.pdf(measured, stresses(load=15e3, **shape)[0], std))
        # The load is drawn two deviations higher, where failure lies.
        worst = stresses(load=gumbel(15e3, 0.1).isf(special.ndtr(-u[2] - 2)), **shape).max()
        chances.append(lognormal(strength, 0.07).cdf(np.sqrt(3) * worst) * np.exp(-2 * u[2] - 2))
    parts = np.average(np.reshape(chances, (4, -1)), 1, np.reshape(weights, (4, -1)))
    print("CalculiX, by quarters of the sample:", parts, flush=True)
    return np.array([[np.average(chances, weights=weights)]])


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
