"""Problems that have a cheaper model. Each function also takes arrays, with one value a point."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.special import logsumexp, ndtr
from scipy.stats import norm

from benchmarks import rough
from benchmarks.shipped import of_job
from distrel import Job

HERE = Path(__file__).parent
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def guided(name, variables, real, cheaper, cost, pf):
    guides = cheaper and {"coarse": {"python": cheaper, "cost": cost}}
    job = Job(variables, {"python": real, "vectorized": True}, cheaper=guides, name=name)
    return of_job(name, job, pf)


def from_folder(folder):
    keys = ["cheaper.coarse.python=model.py:coarse", "cheaper.coarse.cost=0.001"]
    return rough.load(HERE / folder, [*keys, "model.vectorized=true"])


# Yi et al. (2021).


def yi(x1, x2):
    return {"g": 2 + np.sin(2.5 * x1) - (x1**2 + 4) * (x2 - 1) / 20}


def yi_cheaper(x1, x2):
    return {"g": yi(x1, x2)["g"] - np.sin(5 * (x1 + x2 / 2) / 22 + 5 / 4)}


def unrelated(x1, x2):
    return {"g": 1 + np.cos(3 * x2) + np.sin(2 * x1 - x2)}


def with_second_mode(x1, x2):
    return {"g": np.minimum(yi(x1, x2)["g"], x2 - 0.2)}


def of_yi(name, real, cheaper):
    def failing(x1):
        return norm.pdf(x1, 1.5) * ndtr(1.5 - 20 * (2 + np.sin(2.5 * x1)) / (x1**2 + 4))

    pf = quad(failing, -7, 10, limit=200)[0] + ndtr(-2.3) * (real is with_second_mode)
    variables = {"x1": NORMAL | {"mean": 1.5}, "x2": NORMAL | {"mean": 2.5}}
    return guided(name, variables, real, cheaper, 0.2, pf)


# A plane in 20 variables, whose cheaper model is slightly turned and shifted.


def plane(**x):
    return {"g": 3 - sum(x.values()) / np.sqrt(len(x))}


def turned_plane(**x):
    return {"g": 1.1 * plane(**x)["g"] + 0.2 + 0.05 * (x["x0"] - x["x1"])}


def plane_and_second_mode(**x):
    return {"g": np.minimum(plane(**x)["g"], 3.2 - (x["x2"] - x["x3"]) / np.sqrt(2))}


def plane_and_hidden_mode(**x):
    """The second mode is so steep that it governs nowhere near the medians."""
    return {"g": np.minimum(plane(**x)["g"], 3 * (3.2 - (x["x2"] - x["x3"]) / np.sqrt(2)))}


def of_plane(name, real, cheaper, cost):
    pf = 1 - ndtr(3) * (1 if real is plane else ndtr(3.2))
    return guided(name, {f"x{i}": NORMAL for i in range(20)}, real, cheaper, cost, pf)


# Xian and Wang (2024): an oscillator with a nonlinear viscous damper, under white noise.

STEP, LIMIT, BAND = 0.005, 0.06, np.pi / 20


def ground_shapes():
    """The acceleration that each variable gives, (variables, instants)."""
    phases = np.outer((np.arange(500) + 0.5) * BAND, np.arange(0, 15, STEP))
    return np.sqrt(2 * 5e-3 * BAND) * np.vstack([np.cos(phases), np.sin(phases)])


def displacements(ground, damper):
    """By the leapfrog method, with the damping at the velocity of the same instant."""
    u, v, history = np.zeros(len(ground)), np.zeros(len(ground)), []
    for a in ground.T:
        now = v - STEP / 2 * (100 * u + a)
        v = v - STEP * (100 * u + a + now + damper(now) / 3000)
        u = u + STEP * v
        history.append(u)
    return np.array(history).T


@cache
def shapes():
    """Those of the ground, and of the linear oscillator at every fourth instant."""
    ground = ground_shapes()
    return ground, np.ascontiguousarray(displacements(ground, lambda v: 2000 * v)[:, 3::4])


def damper_margin(x):
    history = displacements(x @ shapes()[0], lambda v: 800 * np.sign(v) * np.abs(v) ** 0.3)
    return LIMIT - np.abs(history).max(axis=1)


def viscous_damper(**x):
    return {"g": damper_margin(np.column_stack(list(x.values())))}


def linear_damper(**x):
    return {"g": LIMIT - np.abs(np.column_stack(list(x.values())) @ shapes()[1]).max(axis=1)}


def damper_reference(count=60_000):
    """Pf and its standard error, by sampling around the linear oscillator's design points."""
    linear, rng, terms = shapes()[1][:, 40:].T, np.random.default_rng(0), []
    centres = (
        np.vstack([linear, -linear]) * 5.7 / np.tile(np.linalg.norm(linear, axis=1), 2)[:, None]
    )
    for _ in range(count // 2000):
        x = centres[rng.integers(len(centres), size=2000)] + rng.standard_normal((2000, 1000))
        ratio = np.exp(logsumexp(x @ centres.T - 5.7**2 / 2, axis=1, b=1 / len(centres)))
        terms += list((damper_margin(x) <= 0) / ratio)
    return np.mean(terms), np.std(terms) / np.sqrt(count)


DAMPER_PF = 3.06e-7
"""From `damper_reference(30_000)`, with a standard error of 2%."""


def of_damper():
    variables = {f"x{i}": NORMAL for i in range(1000)}
    return guided("viscous-damper", variables, viscous_damper, linear_damper, 0.001, DAMPER_PF)


PROBLEMS = {
    "girder-120": (lambda: from_folder("cheaper-jobs/girder-120"), {"tolerance": 0.1}),
    "yielding-frame": (lambda: from_folder("hard-jobs/tuning/yielding-frame"), {"tolerance": 0.25}),
    "viscous-damper": (of_damper, {"tolerance": 0.2, "max_calls": 150}),
    "yi": (lambda: of_yi("yi", yi, yi_cheaper), {}),
    "yi-alone": (lambda: of_yi("yi-alone", yi, None), {}),
    "yi-unrelated": (lambda: of_yi("yi-unrelated", yi, unrelated), {}),
    "yi-second-mode": (lambda: of_yi("yi-second-mode", with_second_mode, yi_cheaper), {}),
    "plane-20": (lambda: of_plane("plane-20", plane, turned_plane, 0.02), {"tolerance": 0.1}),
    "plane-20-second-mode": (
        lambda: of_plane("plane-20-second-mode", plane_and_second_mode, turned_plane, 0.02),
        {},
    ),
    "plane-20-hidden-mode": (
        lambda: of_plane("plane-20-hidden-mode", plane_and_hidden_mode, turned_plane, 0.02),
        {},
    ),
}
"""Each with the settings at which it is measured."""
