"""The whale optimisation algorithm of Mirjalili and Lewis (2016), as Qin et al. (2022) use it."""

from collections.abc import Callable

import numpy as np

from distrel.arrays import Floats


def minimise(
    objective: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    rng: np.random.Generator,
    agents: int = 25,
    iterations: int = 100,
) -> tuple[Floats, float]:
    """The best point found in the box, and its value.

    `objective` maps (agents, d) to (agents,). NaN counts as infinitely bad.
    """
    x = rng.uniform(lower, upper, (agents, len(lower)))
    best, least = x[0], np.inf
    for iteration in range(iterations):
        values = objective(x)
        leader = int(np.argmin(np.where(np.isnan(values), np.inf, values)))
        if values[leader] < least:
            best, least = x[leader], float(values[leader])

        reach = 2 * (1 - iteration / iterations)
        a = reach * rng.uniform(-1, 1, (agents, 1))
        c = rng.uniform(0, 2, (agents, 1))
        turn = rng.uniform(-1, 1, (agents, 1))
        # A long step is taken from another whale, to explore; a short one from the best so far.
        others = x[rng.integers(agents, size=x.shape), np.arange(x.shape[1])]
        prey = np.where(np.abs(a) >= 1, others, best)
        encircling = prey - a * np.abs(c * prey - x)
        spiral = best + np.abs(best - x) * np.exp(turn) * np.cos(2 * np.pi * turn)
        x = np.clip(np.where(rng.random((agents, 1)) < 0.5, encircling, spiral), lower, upper)
    return best, least
