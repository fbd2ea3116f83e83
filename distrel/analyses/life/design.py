"""The cheapest design that meets the targets of a life.

It is an ordinary design for the last period alone. The Pf allowed there is moved until the life,
assessed at that design, just meets its targets.
"""

from dataclasses import replace
from operator import itemgetter

import numpy as np

from distrel.analyses.life.analysis import LifeAnalysis
from distrel.analyses.rbdo.analysis import MISSED, DesignAnalysis, DesignMemory, target_row
from distrel.arrays import Floats, Json, Rng
from distrel.methods.base import Proposal, Request, Study, Verdict, worst_of
from distrel.problem.question import Design, DesignVariable, Life, ReliabilityTarget
from distrel.sampling.estimate import Estimate
from distrel.surrogate.margins import Surrogate

_ATTEMPTS, _ROUGHLY = 5, 0.4
"""Tuned. While the life is being learnt, ln Pf may be so far from its target."""


class LifeDesignMemory(DesignMemory):
    allowed: float | None = None
    """The Pf of the last period alone."""


class LifeDesignAnalysis(DesignAnalysis):
    memory_type = LifeDesignMemory
    memory: LifeDesignMemory

    def __init__(self, study: Study, life: Life, design: Design) -> None:
        time, self._life = life.varied[-1], life
        self._goals = {"life": design.targets[0].pf} if design.targets else {}
        self._goals |= {"period": life.target} if life.target else {}
        end, first = life.periods[-1][time.name], ReliabilityTarget(None, min(self._goals.values()))
        varied = *design.varied, DesignVariable(time.name, end, end, (end,), within=time)
        super().__init__(study, replace(design, varied=varied, targets=(first,)))

    def first_values(self, count: int, rng: Rng) -> Floats:
        times = self._life.spread(rng.permutation(np.linspace(0, 1, count))[:, None])[:, -1]
        return np.column_stack([super().first_values(count, rng)[:, :-1], times])

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        for left in reversed(range(_ATTEMPTS)):
            self._lived: LifeAnalysis | None = None
            designed, allowed = super().learn(surrogate, request), self._allowed()[0]
            if isinstance(designed, Proposal):
                return replace(designed, estimate=Estimate(surrogate=surrogate.describe()))
            self._lived, lived = self._live(surrogate, request)
            found, excess = self._with_design(self._lived.estimate(surrogate))
            alone = (self._choice and self._choice.estimates[""].pf) or 0.0
            # Then no other Pf in the last period would give another design.
            final = designed.reason == "infeasible" if excess > 1 else not alone * excess
            wanted = allowed if final else float(np.clip(alone / excess, 1e-13, 0.4))
            gap = abs(np.log(wanted / allowed))
            if isinstance(lived, Proposal):
                if gap < _ROUGHLY or not left:
                    return replace(lived, estimate=found)
            elif final or (excess <= 1 and gap < self.study.tolerance):
                return worst_of([designed, lived]) if alone * excess else designed
            self.memory.allowed = wanted
        return Verdict(False, "estimators_disagree")

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        lived = self._lived or self._live(surrogate, Request(1, self.nothing, rng))[0]
        binds = self._binding(surrogate, self._choice, rng)[0] if self._choice else None
        found, excess = self._with_design(lived.finish(surrogate, rng), binds)
        return replace(found, warnings=(MISSED,) * (excess > 1) + found.warnings)

    def _allowed(self) -> Floats:
        return np.array([self.memory.allowed or self.question.targets[0].pf])

    def _priced(self, v: Floats) -> Json:
        del (priced := super()._priced(v))["values"][self._life.time]
        return priced

    def _live(
        self, surrogate: Surrogate, request: Request
    ) -> tuple[LifeAnalysis, Proposal | Verdict]:
        """A round on the life of the leading design."""
        values = self._priced(np.array(self.memory.leader))["values"]
        periods = tuple(at | values for at in self._life.periods)
        lived = LifeAnalysis(self.study, replace(self._life, periods=periods))
        lived.recall({})
        lived.memory = self.memory
        answer = lived.learn(surrogate, request)
        self.landmarks = lived.landmarks
        return lived, answer

    def _with_design(self, found: Estimate, binds: bool | None = None) -> tuple[Estimate, float]:
        """With it comes the greatest Pf over its target. Only that target `binds`."""
        rows, design = found.life or [], self._priced(np.array(self.memory.leader))
        cases = {"life": rows[-1], "period": max((r["period"] for r in rows), key=itemgetter("pf"))}
        excess, worst = max((cases[over]["pf"] / pf, over) for over, pf in self._goals.items())
        targets = [
            target_row(ReliabilityTarget(None, pf), cases[over]["pf"], cases[over]["interval"])
            | {"over": over, "binds": binds and over == worst}
            for over, pf in self._goals.items()
        ]
        return replace(found, design=design | {"targets": targets, "stricter": []}), excess
