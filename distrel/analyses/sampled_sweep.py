"""Pf at every value of some constants, by `mc` or `subset` at each."""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats, Rng
from distrel.methods.base import Evaluations, Method, Proposal, Request, Study, Verdict, worst_of
from distrel.methods.direct.mc import MonteCarlo
from distrel.methods.direct.subset import Subset
from distrel.problem.question import Section, Sweep
from distrel.sampling.estimate import Estimate, figures

_ROUND_NUMBERS = 4_000_000


class SampledSweep(Method):
    bulk = True

    def __init__(self, study: Study, sweep: Sweep, kind: type[Method]) -> None:
        super().__init__(study)
        self._sweep = sweep
        self._cases: dict[tuple[float, ...], tuple[Section, MonteCarlo | Subset]] = {}
        for values in dict.fromkeys(map(tuple, [sweep.written, *sweep.grid])):
            section, seed = Section(sweep, np.array(values)), study.seed + len(self._cases)
            sampler = kind(replace(study, space=section.space, seed=seed))
            assert isinstance(sampler, MonteCarlo | Subset)
            self._cases[values] = section, sampler

    def tell(self, evaluations: Evaluations) -> None:
        if evaluations.reused:
            return
        sweep = self._sweep
        values = sweep.nearest(sweep.to_values(evaluations.u[:, sweep.space.dimension :]))
        found, places = np.unique(values, axis=0, return_inverse=True)
        for place, row in enumerate(found):
            (section, sampler), rows = self._cases[tuple(row)], places.ravel() == place
            u = section.project(evaluations.u[rows])
            sampler.tell(Evaluations(u, evaluations.g[rows], evaluations.system))

    def ask(self, request: Request) -> Proposal | Verdict:
        """The samplers take turns within a round, so that they share a budget that ends in it."""
        memories = self.memory.setdefault("cases", [{} for _ in self._cases])
        room = _ROUND_NUMBERS // self.study.space.dimension
        wanted: list[Floats] = []
        verdicts, divisible = [], True
        for (section, sampler), memory in zip(self._cases.values(), memories, strict=True):
            sampler.memory = memory
            answer = sampler.ask(request)
            if isinstance(answer, Verdict):
                verdicts.append(answer)
            elif divisible := answer.divisible:
                wanted.append(section.embed(answer.points[: room // len(memories) + 1]))
            elif sum(map(len, wanted)) < room:
                wanted.append(section.embed(answer.points))
        if not wanted:
            return worst_of(verdicts)
        turns = np.argsort(np.concatenate([np.arange(len(u)) for u in wanted]), kind="stable")
        return Proposal(np.vstack(wanted)[turns], self._table(self._written.estimate), divisible)

    def conclude(self, rng: Rng) -> Estimate:
        return self._table(self._written.conclude(rng))

    @property
    def _written(self) -> MonteCarlo | Subset:
        return self._cases[tuple(self._sweep.written)][1]

    def _table(self, written: Estimate) -> Estimate:
        estimates = (self._cases[tuple(row)][1].estimate for row in self._sweep.grid)
        rows = [
            {"at": self._sweep.named(row), **figures(each.pf, each.interval)}
            for row, each in zip(self._sweep.grid, estimates, strict=True)
        ]
        return replace(written, sweep=rows)
