"""Widen an emulator's standard deviation by the size of its recent forecast errors.

Kriging takes its hyperparameters for known, and so is overconfident. Every new point is forecast
before it is learnt, which gives prequential errors e (Dawid 1984), in standard deviations. Unlike
leave-one-out residuals, they were made before the hyperparameters saw the point.

    inflation = sqrt(max(1, (k + Σ w e²) / (k + Σ w))) (1 + c m₀ / m),    w = (1 - 1/m)^age

k is `prior_forecasts`, c is `caution`, m₀ is `shortest_memory`, and m = max(m₀, errors / m₀).
"""

import numpy as np

from distrel.emulators.tuning import TUNING


def inflation(errors: tuple[float, ...]) -> float:
    """`errors` has the newest last."""
    shortest, prior = TUNING.shortest_memory, TUNING.prior_forecasts
    memory = max(shortest, len(errors) / shortest)
    weights = (1 - 1 / memory) ** np.arange(len(errors))[::-1]
    squares = np.minimum(np.abs(errors), TUNING.largest_error) ** 2
    measured = np.sqrt(max((prior + weights @ squares) / (prior + weights.sum()), 1.0))
    return float(measured * (1 + TUNING.caution * shortest / memory))
