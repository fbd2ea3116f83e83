"""Outputs that run away by many orders of magnitude, near failure or far from it.

Each depends on one standard normal load, the scaled sum of three variables, and fails from 3 on.
"""

from functools import partial

import numpy as np
from scipy.special import ndtr

from benchmarks.outputs import normal
from benchmarks.shipped import of_job
from distrel import Job

TIMES = np.linspace(0, 1, 201)


def collapse(load, top=1e20):
    return np.where(load > 3.4, top, load + 5)


def history(load):
    """A collapse begins before the usual peak, and grows to the end."""
    usual = np.outer(load + 5, np.exp(-20 * (TIMES - 0.5) ** 2))
    return np.where((load[:, None] > 3.4) & (TIMES > 0.3), 1e15 * TIMES, usual)


def growth(load):
    return np.exp(load - 3 + np.exp(np.minimum(2.2 * (load - 2.5), 4)) - np.exp(1.1))


def problem(response, limit_state):
    model = {"python": lambda a, b, c: {"y": response((a + b + c) / 3**0.5)}, "vectorized": True}
    job = Job(dict.fromkeys("abc", normal(0, 1)), model, limit_states={"g": limit_state})
    return of_job("", job, float(ndtr(-3)))


PROBLEMS = {
    "collapse": partial(problem, collapse, "8 - y"),
    "collapse-1e7": partial(problem, partial(collapse, top=1e7), "8 - y"),
    "collapse-ratio": partial(problem, collapse, "log(8 / y)"),
    "collapse-history": partial(problem, history, "8 - max(y)"),
    "growth": partial(problem, growth, "1 - y"),
    "run-out": partial(problem, lambda load: np.where(load < 1, 1e30, np.exp(3 - load)), "y - 1"),
}
