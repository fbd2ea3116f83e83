"""The seeds of a stochastic model's runs."""

import numpy as np

from distrel.arrays import Integers

LARGEST = 2**31 - 1
"""The most that a 32-bit solver takes. It is a prime."""


def run_seeds(points: Integers, *key: int) -> Integers:
    """The seeds of the points with these numbers: from 1 to `LARGEST`, and no two alike.

    seed = 1 + (a * point + b)^5 mod p, with a and b drawn from `key`. That is a permutation, as 5
    does not divide p - 1. The power keeps a congruential generator's streams off a lattice.
    """
    a, b = np.random.default_rng([*key, LARGEST]).integers(1, LARGEST, 2)
    base = (a * (points.astype(np.int64) % LARGEST) + b) % LARGEST
    square = base * base % LARGEST
    return np.asarray(1 + square * square % LARGEST * base % LARGEST)
