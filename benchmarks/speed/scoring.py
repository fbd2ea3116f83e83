"""The numerics on one core, beside scikit-learn: compiled where Numba is, and by NumPy."""

import time
import timeit
from functools import cache
from unittest.mock import patch

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from threadpoolctl import threadpool_limits

from benchmarks import shipped
from benchmarks.drive import LocalScorer
from distrel.gp import compiled
from distrel.methods.auto.method import Auto
from distrel.methods.base import Evaluations, Options, Request, Study
from distrel.problem.limit_states import System
from distrel.problem.space import Space
from distrel.sampling.densities import Mixture, StandardNormal
from distrel.sampling.population import Population
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import PassTask

SAMPLES = 1_000_000
RIVAL_SAMPLES = 50_000


@cache
def trained(name, method, calls, **settings):
    """The surrogate of a campaign that ran for `calls`, and its design points."""
    problem = shipped.load(name)
    run = problem.solve(1, method, max_calls=calls, **settings)
    told, states = run.method.evaluations, problem.job.limit_states
    surrogate = Surrogate.rebuild(
        run.estimate.surrogate, problem.space, told.system, told.u, told.g, states, told.outputs
    )
    return surrogate, np.array([region.design_point for region in run.estimate.regions])


def best_seconds(*works, repeat=5):
    """They take turns, so that any other load on the machine falls on all of them."""
    timers = [timeit.Timer(work, timer=time.process_time) for work in works]
    with threadpool_limits(1):
        return np.min([[timer.timeit(1) for timer in timers] for _ in range(repeat)], axis=0)


def rival(model, y):
    """The same kernel on the same points. It has no trend, which spares it some work."""
    lengths, gaussian = model.parameters.lengths, model.parameters.form.kernel == "gaussian"
    kernel = RBF(lengths) if gaussian else Matern(lengths, nu=2.5)
    regressor = GaussianProcessRegressor(kernel, alpha=model.nugget, optimizer=None)
    return regressor.fit(model.parameters.inputs(model.x), y)


def race(ours, surrogate, u):
    """Our rates, and those over scikit-learn's at the chunk size that suits it best."""
    u = u[:RIVAL_SAMPLES]
    models = [emulator.interpolant for emulator in surrogate.emulators]
    pairs = [
        (rival(model, model.y), model.parameters.inputs(x))
        for model, x in zip(models, surrogate.inputs(u), strict=True)
    ]

    def work(size):
        for regressor, x in pairs:
            for start in range(0, len(x), size):
                regressor.predict(x[start : start + size], return_std=True)

    def by_numpy():
        with patch.object(compiled, "available", lambda: False):
            ours()

    # Once it has freed a large block, glibc keeps memory, which spares scikit-learn page faults.
    np.empty(4_000_000)
    ways = ({"compiled": ours} if compiled.available() else {}) | {"NumPy": by_numpy}
    small, large, *own = best_seconds(lambda: work(1000), lambda: work(10_000), *ways.values())
    theirs = len(u) / min(small, large)
    return ", ".join(
        f"{name} {rate / theirs:.1f} times ({rate / 1e6:.1f} million a second)"
        for name, rate in zip(ways, SAMPLES / np.array(own), strict=True)
    )


def predict(folder):
    surrogate, _ = trained("oscillator", "ak-mcs", 100, population=SAMPLES, batch=8)
    model, u = (
        surrogate.emulators[0].interpolant,
        np.random.default_rng(0).normal(size=(SAMPLES, 6)),
    )
    figures = race(lambda: model.predict(u), surrogate, u)

    # Ordinary Kriging from two of scikit-learn's trendless models: of y, and of a constant.
    u, ones = u[:RIVAL_SAMPLES], rival(model, np.ones(len(model.y)))
    residual = rival(model, model.y - model.beta[0])
    mean, std = residual.predict(u, return_std=True)
    std = np.sqrt(model.variance * (std**2 + (1 - ones.predict(u)) ** 2 / ones.alpha_.sum()))
    difference = np.abs(np.array(model.predict(u)) - [mean + model.beta[0], std]).max()
    yield (
        f"Mean and deviation of every sample, 6 variables, {len(model.y)} points",
        f"{figures}; they differ by at most {difference:.0e} of the largest output",
    )


def passes(folder):
    pool = {"population": SAMPLES, "batch": 4}
    tight = {"tolerance": 0.005, "population": 50_000, "batch": 4}
    cases = [
        (trained("four-branch-6", "ak-mcs", 50, **pool), False),
        (trained("oscillator", "ak-mcs", 100, population=SAMPLES, batch=8), False),
        (truss := trained("truss-25", "auto", 100, **tight), False),
        (truss, True),
        (trained("rastrigin", "ak-mcs", 400, population=100_000, batch=8), False),
        (trained("oscillator", "ak-mcs", 400, population=SAMPLES, batch=200), False),
        (trained("truss-25", "auto", 400, **tight | {"batch": 50, "tolerance": 1e-4}), False),
    ]
    for (surrogate, centres), important in cases:
        dimension, points = surrogate.space.dimension, len(surrogate.u)
        density = Mixture.around(centres) if important else StandardNormal(dimension)
        population = Population(density, 1, SAMPLES)
        chunks = [population.chunk(index) for index in range(population.chunks)]

        def work(surrogate=surrogate, population=population, chunks=chunks):
            task = PassTask(surrogate, population)
            return [task(u, population.density, index) for index, u in enumerate(chunks)]

        yield (
            f"Learning pass, {dimension} variables, {points} points, {len(surrogate.emulators)} "
            f"limit state(s), {'importance' if important else 'Monte Carlo'} samples",
            race(work, surrogate, chunks[0]),
        )


def large_round(folder):
    """On a response with ripples in every variable, which 1,000 points leave in doubt."""

    def rippled(u):
        return 3.0 + (0.3 * np.sin(1.5 * u) - u).sum(axis=1, keepdims=True) / np.sqrt(20)

    rng, system = np.random.default_rng(0), System.series(["g"])
    method = Auto(Study(Space.standard(20), LocalScorer(), 1, Options(), tolerance=1e-4))
    u, seconds = 1.5 * rng.normal(size=(744, 20)), []
    with threadpool_limits(1):
        for _ in range(2):
            method.tell(Evaluations(u, rippled(u), system))
            began = time.perf_counter()
            u = method.ask(Request(256, u[:0], rng)).points
            seconds.append(time.perf_counter() - began)
    yield (
        f"A round of `auto`: {len(method.evaluations.u)} points, 20 variables, batch {len(u)}",
        f"{seconds[1]:.1f} s ({seconds[0]:.1f} s for the round before, from nothing)",
    )
