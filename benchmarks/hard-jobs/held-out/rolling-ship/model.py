"""The largest roll of a ship whose stiffness and heeling moment vary in one irregular sea."""

import numpy as np

FREQUENCIES, PHASES = np.random.default_rng(5).uniform([0.6, 0], [2.2, 6.28], (12, 2)).T


def solve(height, encounter, stiffness, damping, coupling, heel):
    roll = rate = peak = 0 * height
    for t in np.arange(0, 120, 0.25):
        wave = height * np.interp(encounter * t, TIMES, SEA)
        righting = (
            stiffness * np.exp(coupling * np.tanh(wave)) * (roll + np.tanh(roll) * roll * roll)
        )
        rate = rate + 0.25 * (0.2 * wave + heel - righting - 2 * damping * rate)
        roll = roll + 0.25 * rate
        peak = np.maximum(peak, np.abs(roll))
    return {"roll": peak}


TIMES = np.arange(0, 200, 0.1)
SEA = np.cos(np.outer(TIMES, FREQUENCIES) + PHASES).sum(axis=1) / np.sqrt(6)
