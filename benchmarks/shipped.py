"""The shipped jobs as plain functions, with their reference values."""

import runpy
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from distrel.arrays import Floats
from distrel.job.job import Job
from distrel.problem.space import Space
from distrel.problem.system import System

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
    fewest_calls: int | None


def load(name: str) -> Shipped:
    job = Job.load(JOBS / name)
    solve = _solver(job)

    def outputs(x: Floats) -> dict[str, Floats]:
        return solve(**dict(zip(job.space.names, x.T, strict=True)), **job.constants)

    def function(u: Floats) -> Floats:
        x = job.space.to_physical(u)
        return job.limit_values(x, outputs(x))

    medians = job.space.to_physical([[0.0] * job.space.dimension])
    system = job.system(list(outputs(medians)))
    reference = REFERENCES[name]
    return Shipped(
        name, job.space, system, function, reference["pf"], reference.get("fewest_calls")
    )


def _solver(job: Job) -> Callable[..., dict[str, Floats]]:
    if job.model.is_empty:
        return lambda **_: {}
    file, function = job.model.settings.python.split(":")
    return runpy.run_path(str(job.folder / file))[function]
