"""A method, kept in step with what the campaign has recorded."""

import json
import math
from dataclasses import asdict, replace

import numpy as np
import scipy.linalg  # noqa: F401  (Its BLAS must be loaded before threads can be limited.)
from threadpoolctl import ThreadpoolController

from distrel.analyses.life.analysis import LifeAnalysis
from distrel.analyses.life.design import LifeDesignAnalysis
from distrel.analyses.rbdo.analysis import DesignAnalysis
from distrel.analyses.sampled_sweep import SampledSweep
from distrel.analyses.sweep import SweepAnalysis
from distrel.arrays import Floats, Integers, Json, Rng
from distrel.campaign.reuse.rows import LAST_ASK
from distrel.job.job import Job
from distrel.methods import method_type
from distrel.methods.auto.method import Auto
from distrel.methods.base import Evaluations, Method, Proposal, Request, Study, Verdict
from distrel.problem.design_values import alphas, partial_factors
from distrel.problem.limit_states import System
from distrel.problem.question import Design, Life, Question, Sweep
from distrel.problem.space import Space
from distrel.sampling.estimate import Estimate, Region
from distrel.storage.campaign import Store
from distrel.storage.evaluations import Records
from distrel.storage.rounds import encode


def make_method(job: Job, study: Study) -> Method:
    return method_for(method_type(job.method.name), with_outputs(study, job), job.question)


def method_for(kind: type[Method], study: Study, question: Question | None) -> Method:
    if isinstance(question, Life) and question.design:
        return Auto(study, LifeDesignAnalysis(study, question, question.design))
    if isinstance(question, Life):
        return Auto(study, LifeAnalysis(study, question))
    if isinstance(question, Sweep) and kind is not Auto:
        return SampledSweep(study, question, kind)
    if isinstance(question, Sweep):
        return Auto(study, SweepAnalysis(study, question))
    if isinstance(question, Design):
        return Auto(study, DesignAnalysis(study, question))
    return kind(study)


def with_outputs(study: Study, job: Job) -> Study:
    """With what a method must know to learn the model's outputs, and not the limit states."""
    study = replace(study, stochastic=job.stochastic)
    if job.model.is_empty and not job.question:
        return study
    states, everything, names = job.limit_states, range(job.space.dimension), job.model.taken
    if job.model.is_empty:  # A constant that only moves a distribution is no input of these.
        names = job.space.inputs.behind(n for e in states.expressions.values() for n in e.names)
    taken = tuple(i for i in everything if states.random_names([i]) & names)
    study = replace(study, model_inputs=taken if 0 < len(taken) < len(everything) else None)
    learns_g = (job.model.is_empty or not states.expressions) and not isinstance(job.question, Life)
    return study if learns_g else replace(study, limit_states=states)


class Learner:
    """Tells the method only what it reads back from the campaign, and passes its memory through
    JSON after each round. So a resumed campaign takes the very path of an uninterrupted one."""

    def __init__(self, method: Method, store: Store) -> None:
        self._method = method
        self._store = store
        self._seen = 0
        self._awaited: Integers = np.arange(0)
        self._pending: Floats = np.empty((0, method.study.space.dimension))
        self._threads = ThreadpoolController()
        self.memory = store.marker.memory

    @property
    def pending(self) -> int:
        return len(self._awaited)

    def catch_up(self, limit: int) -> None:
        """Tell the results not yet told. Rows from `limit` on are not expected to get one."""
        names = self._store.marker.names
        system = System(names.limit_states, names.cut_sets)
        awaited, pending = [self._awaited[:0]], [self._pending[:0]]
        start = int(self._awaited.min(initial=self._seen))
        for chunk in self._store.table.read(start, details=False):
            untold = (chunk.point >= self._seen) | np.isin(chunk.point, self._awaited)
            for reused in (True, False):
                rows = untold & chunk.finished & ((chunk.round == 0) == reused)
                if rows.any():
                    told = Evaluations(chunk.u[rows], chunk.g[rows], system, reused)
                    if self._method.learns_outputs:
                        told = replace(told, outputs=self._needed_outputs(chunk.take(rows)))
                    with self._threads.limit(limits=1):
                        self._method.tell(told)
            rows = ~chunk.finished & (chunk.point < limit)
            awaited.append(chunk.point[rows])
            pending.append(chunk.u[rows])
        self._seen = self._store.marker.points
        self._awaited, self._pending = np.concatenate(awaited), np.concatenate(pending)

    def ask(self, count: int) -> Proposal | Verdict:
        self._method.memory = json.loads(self.memory)
        rng = self._rng(0, *self._method.memory.pop(LAST_ASK, ()))
        # The number of BLAS threads changes the last digits of a sum, and so the points chosen.
        with self._threads.limit(limits=1):
            answer = self._method.ask(Request(count, self._pending, rng))
        self.memory = encode(self._method.memory)
        return answer

    def conclude(self) -> Estimate:
        with self._threads.limit(limits=1):
            return self._method.conclude(self._rng(1))

    def to_physical(self, u: Floats) -> Floats:
        with self._threads.limit(limits=1):
            return self._method.study.space.to_physical(u)

    def _needed_outputs(self, rows: Records) -> dict[str, Floats]:
        limit_states = self._method.study.limit_states
        if limit_states is None or not limit_states.expressions:
            return {}
        outputs = self._store.table.outputs(rows)
        return {name: outputs[name] for name in limit_states.needed_outputs if name in outputs}

    def _rng(self, purpose: int, *seed_and_rounds: int) -> Rng:
        seed, rounds = seed_and_rounds or (self._method.study.seed, self._store.marker.rounds)
        # A spawn key keeps these streams apart from any that a method derives from the seed.
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(rounds + 1, purpose)))


def store_estimate(estimate: Estimate, job: Job) -> str:
    """As a campaign keeps it, with its design points in the engineer's terms."""
    space, question = job.space, job.question
    if question and estimate.regions:
        space = question.space_at(question.answered(estimate.design))
    side = -1.0 if (estimate.pf or 0.0) > 0.5 else 1.0
    regions = [_described(region, space, side) for region in estimate.regions]
    return encode({**asdict(estimate), "regions": regions})


def _described(region: Region, space: Space, side: float) -> Json:
    u, beta = np.array(region.design_point), math.hypot(*region.design_point)
    alpha = alphas(space, u, side * beta)
    return {
        "design_point": space.as_written(space.to_physical(u)),
        "beta": beta,
        "share": region.share,
        "limit_states": region.limit_states,
        "alpha": alpha,
        "partial_factors": partial_factors(space, u, alpha),
    }
