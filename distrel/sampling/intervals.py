"""95% intervals for a probability."""

import numpy as np
from scipy.special import betaincinv, gammaincinv

from distrel.arrays import Interval

Z95 = 1.959964


def binomial(hits: float, count: float) -> Interval:
    """Clopper and Pearson (1934): exact, and never of zero width."""
    lower = betaincinv(hits, count - hits + 1, 0.025) if hits > 0 else 0.0
    upper = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return float(lower), float(upper)


def weighted(pf: float, error: float, count: float) -> Interval:
    """For a mean of `count` weighted samples with standard error `error`.

    It takes the estimate for a Poisson count of the same relative error, so it leans upward when
    few samples carry it.
    """
    if pf <= 0 or error <= 0:
        return binomial(min(pf, 1.0) * count, count)
    hits = (pf / error) ** 2
    lower, upper = gammaincinv([hits, hits + 1], [0.025, 0.975]) * pf / hits
    return float(min(lower, 1.0)), float(min(upper, 1.0))


def together(pf: float, *intervals: Interval) -> Interval:
    """Independent errors about one estimate, added in quadrature on each side."""
    below = np.linalg.norm([max(pf - lower, 0.0) for lower, _ in intervals])
    above = np.linalg.norm([max(upper - pf, 0.0) for _, upper in intervals])
    return float(max(pf - below, 0.0)), float(min(pf + above, 1.0))


def half_width(pf: float, interval: Interval) -> float:
    """Relative to Pf: the figure that `tolerance` bounds."""
    return (interval[1] - interval[0]) / (2 * pf) if pf > 0 else np.inf


def samples_needed(count: int, half_width: float, tolerance: float) -> int:
    """To bring a sampling interval within `tolerance`; `count` itself if it is already.

    An error estimated from few samples is rough, so growth is at most tenfold at a time.
    """
    if half_width <= tolerance:
        return count
    return int(np.ceil(count * min(1.15 * (half_width / tolerance) ** 2, 10)))
