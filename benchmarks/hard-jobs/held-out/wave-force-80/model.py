"""The force of inertia and drag on a pile, at every instant, in a sea of 40 random harmonics."""

import numpy as np

OMEGA = np.linspace(0.45, 1.6, 40)
SPECTRUM = OMEGA**-5 * np.exp(-1.25 * (0.65 / OMEGA) ** 4)
SPEEDS = np.sqrt(SPECTRUM / SPECTRUM.sum()) * OMEGA
ANGLES = np.outer(OMEGA, np.arange(0, 120, 0.8))


def solve(**waves):
    a, b = (np.stack([waves[f"{c}{i}"] for i in range(40)], axis=-1) * SPEEDS for c in "ab")
    speed = 0.3 + a @ np.cos(ANGLES) + b @ np.sin(ANGLES)
    acceleration = (b * OMEGA) @ np.cos(ANGLES) - (a * OMEGA) @ np.sin(ANGLES)
    return {"force": 1.5 * acceleration + 0.6 * speed * np.abs(speed)}
