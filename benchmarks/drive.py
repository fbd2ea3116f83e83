"""Run a method in this process on a vectorized function, without Dask or storage."""

import json
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from distrel.campaign.learner import method_for, with_outputs
from distrel.methods import method_type
from distrel.methods.base import Evaluations, Method, Request, Study, Verdict
from distrel.sampling.estimate import Estimate
from distrel.sampling.seeds import run_seeds


class LocalScorer:
    """Scores in this process, one chunk at a time, and stores nothing."""

    def score(self, population, task):
        for index in range(population.chunks):
            yield task(population.chunk(index), population.density, index)


@dataclass(frozen=True)
class Run:
    estimate: Estimate
    converged: bool
    reason: str
    calls: int
    rounds: int
    seconds: float
    """Processor time in the method, the model's own left out."""
    method: Method


def drive(
    name, space, system, function, seed, *, batch=1, max_calls=None, options=None, forget=False,
    watch=None, job=None, **settings,
):  # fmt: skip
    """`function` maps u (points, variables) to g (points, limit states), with NaN for a crash.

    With a `job`, it gives the model's outputs by name as well, and the method may learn those.
    If the study is `stochastic`, as a job may say, it is called with (u, the runs' seeds).
    With `forget`, every round gets a new method, rebuilt as a resumed campaign would rebuild it.
    `settings` are further fields of `Study`.
    """
    kind = method_type(name)
    settings.setdefault("scorer", LocalScorer())
    study = Study(space, seed=seed, options=kind.options_type(**options or {}), **settings)
    study = with_outputs(study, job) if job else study
    new = partial(method_for, kind, study, job and job.question)
    method, told, calls, in_model = new(), [], 0, 0.0
    budget, began = max_calls or kind.default_max_calls, time.process_time()
    with threadpool_limits(1):
        while True:
            rng = np.random.default_rng([seed, len(told)])
            step = method.ask(Request(batch, np.empty((0, space.dimension)), rng))
            if isinstance(step, Verdict):
                break
            if calls == budget or (calls + len(step.points) > budget and not step.divisible):
                step = Verdict(False, "max_calls")
                break
            if watch:
                watch(calls, step)
            u, started = step.points[: budget - calls], time.process_time()
            if not len(u):
                raise RuntimeError(f"{name} proposed nothing while nothing was pending")
            seeds = [run_seeds(calls + np.arange(len(u)), seed)] if study.stochastic else []
            g, outputs = function(u, *seeds) if job else (function(u, *seeds), {})
            g = np.array(g, dtype=float).reshape(len(u), -1)
            g[~np.isfinite(g).all(axis=1)] = np.nan
            in_model += time.process_time() - started
            calls += len(u)
            told.append(Evaluations(u, g, system, outputs=outputs))
            memory = json.loads(json.dumps(method.memory, allow_nan=False))
            if forget:
                method = new()
            for evaluations in told if forget else told[-1:]:
                method.tell(evaluations)
            method.memory = memory
        estimate = method.conclude(rng)
    seconds = time.process_time() - began - in_model
    return Run(estimate, step.converged, step.reason, calls, len(told), seconds, method)
