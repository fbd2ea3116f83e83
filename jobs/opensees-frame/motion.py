"""Synthetic ground accelerations: filtered white noise under an envelope."""

import numpy as np

STEP = 0.02
STEPS = 512


def motion(shaking, soil, seed):
    """At times STEP, 2 STEP, ... `shaking` is the expected root mean square of its strong part."""
    t, w = STEP * np.arange(1, STEPS + 1), 2 * np.pi * np.fft.rfftfreq(STEPS, STEP)
    # A layer of soil (Kanai and Tajimi), and a filter against drift (Clough and Penzien).
    layer = (soil**2 + 1.2j * soil * w) / (soil**2 + 1.2j * soil * w - w**2)
    gain = layer * w**2 / (1.5**2 + 1.8j * w - w**2)
    gain /= np.sqrt(np.mean(np.abs(gain) ** 2))
    noise = np.random.default_rng(seed).standard_normal(STEPS)
    envelope = np.minimum(t / 1.5, 1) ** 2 * np.exp(-0.6 * np.maximum(t - 7, 0))
    return shaking * envelope * np.fft.irfft(gain * np.fft.rfft(noise))
