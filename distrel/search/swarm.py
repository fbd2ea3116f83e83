"""Minimisation by a swarm, each set as the method that uses it has it.

Particles (Kennedy and Eberhart 1995) follow Li, Geng and Chen, and whales (Mirjalili and Lewis
2016) follow Qin et al. (2022).
"""

from collections.abc import Callable

import numpy as np

from distrel.arrays import Floats, Rng

Objective = Callable[[Floats], Floats]
"""From (points, d) to (points,)."""
WHALES, WHALE_STEPS, PARTICLE_STEPS = 25, 100, 50
SPEED = 0.3
"""The longest step of a particle in each coordinate."""
INERTIA = 0.729
ATTRACTION = 2.0
"""Towards a particle's own best point, and equally towards the swarm's."""


def by_particles(
    objective: Objective, lower: Floats, upper: Floats, rng: Rng, particles: int = 100
) -> tuple[Floats, float]:
    """The best point found in the box, and its value."""
    x = rng.uniform(lower, upper, (particles, len(lower)))
    velocity = rng.uniform(-SPEED, SPEED, x.shape)
    best, least = x.copy(), np.full(particles, np.inf)
    for _ in range(PARTICLE_STEPS + 1):
        values = objective(x)
        improved = values < least
        best[improved], least[improved] = x[improved], values[improved]
        own, social = ATTRACTION * rng.random((2, *x.shape))
        velocity = INERTIA * velocity + own * (best - x) + social * (best[np.argmin(least)] - x)
        velocity = np.clip(velocity, -SPEED, SPEED)
        x = np.clip(x + velocity, lower, upper)
    return best[np.argmin(least)], float(least.min())


def by_whales(objective: Objective, lower: Floats, upper: Floats, rng: Rng) -> tuple[Floats, float]:
    """The best point found in the box, and its value. NaN counts as infinitely bad."""
    x = rng.uniform(lower, upper, (WHALES, len(lower)))
    best, least = x[0], np.inf
    for iteration in range(WHALE_STEPS):
        values = objective(x)
        leader = int(np.argmin(np.where(np.isnan(values), np.inf, values)))
        if values[leader] < least:
            best, least = x[leader], float(values[leader])

        reach = 2 * (1 - iteration / WHALE_STEPS)
        a = reach * rng.uniform(-1, 1, (WHALES, 1))
        c = rng.uniform(0, 2, (WHALES, 1))
        turn = rng.uniform(-1, 1, (WHALES, 1))
        # A long step is taken from another whale, to explore; a short one from the best so far.
        others = x[rng.integers(WHALES, size=x.shape), np.arange(x.shape[1])]
        prey = np.where(np.abs(a) >= 1, others, best)
        encircling = prey - a * np.abs(c * prey - x)
        spiral = best + np.abs(best - x) * np.exp(turn) * np.cos(2 * np.pi * turn)
        x = np.clip(np.where(rng.random((WHALES, 1)) < 0.5, encircling, spiral), lower, upper)
    return best, least
