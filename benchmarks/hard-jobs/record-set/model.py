"""The peak drift of each of three yielding storeys, under one of seven ground motions."""

import numpy as np

STEP = 0.01


def record(number):
    """Filtered noise under an envelope, with a peak of 1."""
    t, w = np.arange(1000) * STEP, 2 * np.pi * np.fft.rfftfreq(1000, STEP)
    soil = (225 + 18j * w) / (225 - w**2 + 18j * w) * w**2 / (2.25 - w**2 + 1.8j * w)
    motion = np.fft.irfft(np.fft.rfft(np.random.default_rng(number).standard_normal(1000)) * soil)
    motion *= np.minimum(t**2, 1) * np.exp(-0.5 * np.maximum(t - 6, 0))
    return motion / np.abs(motion).max()


def solve(y1, y2, y3, k1, k2, k3, mass, damping, motion, pga):
    strength, stiffness = np.array([y1, y2, y3]), np.array([k1, k2, k3])
    drift, plastic, peak, speed = np.zeros((4, *strength.shape))
    for ground in np.multiply.outer(record(int(motion[1:])), pga):
        shear = 0.01 * stiffness * drift + plastic
        force = -shear
        force[:-1] += shear[1:]
        speed += STEP * (force / mass - 20 * damping * speed - ground)
        change = STEP * speed
        change[1:] -= STEP * speed[:-1]
        drift += change
        plastic = np.clip(plastic + 0.99 * stiffness * change, -strength, strength)
        peak = np.maximum(peak, np.abs(drift))
    return {"drift": 1000 * peak.T}
