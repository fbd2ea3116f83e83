"""Minimisation by a swarm, each set as the method that uses it has it.

Particles (Kennedy and Eberhart 1995) follow Li, Geng and Chen, and whales (Mirjalili and Lewis
2016) follow Qin et al. (2022).
"""

from collections.abc import Callable

import numpy as np

from distrel.arrays import Floats, Rng

INERTIA = 0.729
ATTRACTION = 2.0
"""Towards a particle's own best point, and equally towards the swarm's."""


def by_particles(
    objective: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    rng: Rng,
    particles: int = 100,
    iterations: int = 50,
    speed: float = 0.3,
) -> tuple[Floats, float]:
    """The best point found in the box, and its value.

    `objective` maps (particles, d) to (particles,). `speed` caps one step in each coordinate.
    """
    x = rng.uniform(lower, upper, (particles, len(lower)))
    velocity = rng.uniform(-speed, speed, x.shape)
    best, least = x.copy(), np.full(particles, np.inf)
    for _ in range(iterations + 1):
        values = objective(x)
        improved = values < least
        best[improved], least[improved] = x[improved], values[improved]
        own, social = ATTRACTION * rng.random((2, *x.shape))
        velocity = INERTIA * velocity + own * (best - x) + social * (best[np.argmin(least)] - x)
        velocity = np.clip(velocity, -speed, speed)
        x = np.clip(x + velocity, lower, upper)
    return best[np.argmin(least)], float(least.min())


def by_whales(
    objective: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    rng: Rng,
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
