"""The longest queue before a machine in 100 periods. The solver draws arrivals and services."""

import numpy as np


def solve(arrivals, service, uptime, seed=None):
    rng, queue, longest = np.random.default_rng(seed), 0 * arrivals, 0 * arrivals
    for _ in range(100):
        served = service * (rng.random(np.shape(arrivals)) < uptime)
        queue = np.maximum(queue + arrivals * rng.exponential(size=np.shape(arrivals)) - served, 0)
        longest = np.maximum(longest, queue)
    return {"longest": np.ceil(longest)}
