"""The shipped jobs as plain functions, with their reference values."""

import runpy
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.drive import drive
from distrel.arrays import Floats
from distrel.job.job import Job
from distrel.problem.limit_states import System
from distrel.problem.space import Space

JOBS = Path(__file__).parents[1] / "jobs"
REFERENCES = tomllib.loads(Path(__file__).with_name("references.toml").read_text())
NAMES = tuple(REFERENCES)


@dataclass(frozen=True)
class Shipped:
    name: str
    space: Space
    system: System
    function: Callable[[Floats], Floats]
    """Standard normal points (points, variables) -> g (points, limit states), in this process."""
    pf: float
    fewest_calls: int | None = None
    job: Job | None = None
    simulate: Callable | None = None
    """Like `function`, and with the model's outputs."""

    def solve(self, seed, method="auto", **settings):
        function = self.simulate or self.function
        return drive(method, self.space, self.system, function, seed, job=self.job, **settings)


def load(name: str) -> Shipped:
    reference = REFERENCES[name]
    return of_job(name, Job.load(JOBS / name), reference["pf"], reference.get("fewest_calls"))


def of_job(name, job, pf, fewest_calls=None):
    """The job's model must also take arrays, with one value a point.

    A stochastic one gets an array of seeds, which are fresh ones unless they are given.
    """
    rng = np.random.default_rng(0)
    model = function_of(job)

    def outputs(x, seeds=None):
        values = job.limit_states.known(x)
        if job.space.fields:
            values = job.space.inputs.over(x, job.space.constants)
        if job.stochastic:
            values["seed"] = rng.integers(1, 2**31, x.shape[:-1]) if seeds is None else seeds
        return model(**{key: value for key, value in values.items() if key in job.model.taken})

    def simulate(u, seeds=None):
        x = job.space.to_physical(u)
        given = outputs(x, seeds)
        g = job.limit_values(x, given)
        for row in range(len(x)) if not job.model.vectorized else ():
            try:
                outputs(x[row], None if seeds is None else seeds[row])
            except RuntimeError:
                g[row] = np.nan
        return g, given

    def function(u, seeds=None):
        x = job.space.to_physical(u)
        return job.limit_values(x, outputs(x, seeds))

    system = job.system(list(outputs(job.space.to_physical(np.zeros((1, job.space.dimension))))))
    return Shipped(name, job.space, system, function, pf, fewest_calls, job, simulate)


def function_of(job: Job) -> Callable[..., dict[str, Floats]]:
    if job.model.is_empty:
        return lambda: {}
    if job.model.function:
        return job.model.function
    file, function = job.model.settings.python.split(":")
    return runpy.run_path(str(job.folder / file))[function]
