"""Three more problems on which many papers compare methods. Each model takes every variable."""

import numpy as np

from benchmarks.exact import lognormal, problem, variables
from distrel.problem.distributions.marginal import Marginal

PROBLEMS = {}


def _lognormal(mean, cov):
    return lognormal(mean / np.hypot(1, cov), np.sqrt(np.log1p(cov**2)))


@problem(PROBLEMS)
def truss_23():
    """The deflection at midspan of a truss of 23 bars, under six loads."""
    scale = 0.15 * 5e4 * np.sqrt(6) / np.pi
    load = Marginal("gumbel_r", (), 5e4 - np.euler_gamma * scale, scale)
    bars = [_lognormal(mean, 0.1) for mean in (2.1e11, 2.1e11, 2e-3, 1e-3)]

    def g(x):
        (e1, e2, a1, a2), loads = x[:, :4].T, x[:, 4:]
        chords = loads @ [36, 100, 140, 140, 100, 36] / (e1 * a1)
        return 0.12 - chords - 2 * np.sqrt(2) * loads @ [1, 3, 5, 5, 3, 1] / (e2 * a2)

    return variables(*bars, *[load] * 6), g, 1.52e-3


@problem(PROBLEMS)
def rackwitz_40():
    space = variables(*[_lognormal(1, 0.2)] * 40)
    return space, lambda x: 40 + 0.6 * np.sqrt(40) - x.sum(axis=1), 1.982e-3


@problem(PROBLEMS)
def damped_oscillator():
    """The peak force in the secondary spring of two masses under white noise."""
    means, covs = (
        (1.5, 0.01, 1, 0.01, 0.05, 0.02, 15, 100),
        (0.1, 0.1, 0.2, 0.2, 0.4, 0.5, 0.1, 0.1),
    )

    def g(x):
        mp, ms, kp, ks, zp, zs, capacity, intensity = x.T
        wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
        wa, za = (wp + ws) / 2, (zp + zs) / 2
        coupling = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
        gain = (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4)
        return capacity - 3 * ks * np.sqrt(np.pi * intensity / (4 * zs * ws**3) * coupling * gain)

    return variables(*map(_lognormal, means, covs)), g, 4.76e-3
