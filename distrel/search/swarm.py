"""Particle swarm optimisation (Kennedy and Eberhart, 1995), set as Li, Geng and Chen set it."""

from collections.abc import Callable

import numpy as np

from distrel.arrays import Floats

INERTIA = 0.729
ATTRACTION = 2.0
"""Towards a particle's own best point, and equally towards the swarm's."""


def minimise(
    objective: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    rng: np.random.Generator,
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
