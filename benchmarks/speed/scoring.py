"""The numerics on one core, beside scikit-learn."""

import time
import timeit
from functools import cache

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern
from threadpoolctl import threadpool_limits

from benchmarks import exact, shipped
from benchmarks.drive import drive
from distrel.learning.passes import PassTask
from distrel.learning.surrogate import Surrogate
from distrel.methods.auto import Auto
from distrel.methods.base import Evaluations, Options, Request, Study
from distrel.sampling.densities import Mixture, StandardNormal
from distrel.sampling.population import LocalScorer, Population

SAMPLES = 1_000_000
RIVAL_SAMPLES = 50_000


@cache
def trained(name, method, calls, **settings):
    """The surrogate of a campaign that ran for `calls`, and its design points."""
    problem = shipped.load(name)
    run = drive(
        method, problem.space, problem.system, problem.function, 1, max_calls=calls, **settings
    )
    told = run.method.evaluations
    surrogate = Surrogate.rebuild(
        run.estimate.surrogate, problem.space, told.system, told.u, told.g
    )
    return surrogate, np.array([region.design_point for region in run.estimate.regions])


def best_seconds(work, repeat=3):
    with threadpool_limits(1):
        return min(timeit.repeat(work, number=1, repeat=repeat, timer=time.process_time))


def rival(model, y):
    """The same kernel on the same points. It has no trend, which spares it some work."""
    lengths, gaussian = model.parameters.lengths, model.parameters.form.kernel == "gaussian"
    kernel = RBF(lengths) if gaussian else Matern(lengths, nu=2.5)
    return GaussianProcessRegressor(kernel, alpha=model.nugget, optimizer=None).fit(model.x, y)


def rival_rate(surrogate, u):
    """Samples a second, at the chunk size that suits scikit-learn best."""
    u = u[:RIVAL_SAMPLES]
    regressors = [rival(member.kriging, member.kriging.y) for member in surrogate.members]
    pairs = list(zip(regressors, surrogate.inputs(u), strict=True))

    def work(size):
        for regressor, x in pairs:
            for start in range(0, len(x), size):
                regressor.predict(x[start : start + size], return_std=True)

    return len(u) / min(best_seconds(lambda s=size: work(s), 2) for size in (1000, 10_000))


def predict(folder):
    surrogate, _ = trained("oscillator", "ak-mcs", 100, population=SAMPLES, batch=8)
    model, u = surrogate.members[0].kriging, np.random.default_rng(0).normal(size=(SAMPLES, 6))
    rate = len(u) / best_seconds(lambda: model.predict(u))
    ratio = rate / rival_rate(surrogate, u)

    # Ordinary Kriging from two of scikit-learn's trendless models: of y, and of a constant.
    u, ones = u[:RIVAL_SAMPLES], rival(model, np.ones(len(model.y)))
    residual = rival(model, model.y - model.beta[0])
    mean, std = residual.predict(u, return_std=True)
    std = np.sqrt(model.variance * (std**2 + (1 - ones.predict(u)) ** 2 / ones.alpha_.sum()))
    difference = np.abs(np.array(model.predict(u)) - [mean + model.beta[0], std]).max()
    yield (
        f"Mean and deviation of every sample, 6 variables, {len(model.y)} points",
        f"{ratio:.1f} times ({rate / 1e6:.1f} million a second); they differ by at most "
        f"{difference:.0e} of the largest output",
        "4 times",
    )


def passes(folder):
    pool = {"population": SAMPLES, "batch": 4}
    tight = {"tolerance": 0.005, "population": 50_000, "batch": 4}
    cases = [
        (trained("four-branch-6", "ak-mcs", 50, **pool), False, "10 times"),
        (trained("oscillator", "ak-mcs", 100, population=SAMPLES, batch=8), False, "10 times"),
        (truss := trained("truss-25", "auto", 100, **tight), False, "10 times"),
        (truss, True, "10 times"),
        (trained("rastrigin", "ak-mcs", 400, population=100_000, batch=8), False, "8 times"),
        (trained("oscillator", "ak-mcs", 400, population=SAMPLES, batch=200), False, "8 times"),
        (
            trained("truss-25", "auto", 400, **tight | {"batch": 50, "tolerance": 1e-4}),
            False,
            "8 times",
        ),
    ]
    block = -np.random.default_rng(0).random(40_000)
    out = np.empty_like(block)
    exponentials = len(block) / best_seconds(lambda: np.exp(block, out=out), 200)
    for (surrogate, centres), important, target in cases:
        dimension, points = surrogate.space.dimension, len(surrogate.u)
        density = Mixture.around(centres) if important else StandardNormal(dimension)
        population = Population(density, 1, SAMPLES)
        chunks = [population.chunk(index) for index in range(population.chunks)]

        def work(surrogate=surrogate, population=population, chunks=chunks):
            task = PassTask(surrogate, population)
            return [task(u, population.density, index) for index, u in enumerate(chunks)]

        rate = SAMPLES / best_seconds(work)
        limit = exponentials / (points * len(surrogate.members))
        yield (
            f"Learning pass, {dimension} variables, {points} points, {len(surrogate.members)} "
            f"limit state(s), {'importance' if important else 'Monte Carlo'} samples",
            f"{rate / rival_rate(surrogate, chunks[0]):.1f} times ({rate / 1e6:.1f} million a "
            f"second, {rate / limit:.0%} of the `exp` limit)",
            target,
        )


def large_round(folder):
    problem, rng = exact.TUNING["valley-20"](), np.random.default_rng(0)
    method = Auto(Study(problem.space, LocalScorer(), 1, Options(), tolerance=1e-4))
    u, seconds = 1.5 * rng.normal(size=(744, 20)), []
    with threadpool_limits(1):
        for _ in range(2):
            method.tell(Evaluations(u, problem.function(u), problem.system))
            began = time.perf_counter()
            u = method.ask(Request(256, u[:0], rng)).points
            seconds.append(time.perf_counter() - began)
    yield (
        f"A round of `auto`: {len(method.evaluations.u)} points, 20 variables, batch {len(u)}",
        f"{seconds[1]:.1f} s ({seconds[0]:.1f} s for the round before, from nothing)",
        "30 s",
    )
