"""The cheapest design that meets its targets: minimise cost(v) where Pf_k(v) <= target_k.

While a design that is cheaper than the best could be safe, the simulation that would refute it is
run. When no such rival is left, the best design is set by the sampled Pf, and learnt as `auto`
would learn it. The search is then repeated on the final surrogate, before the verdict.
The constants of this package are tuned.
"""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from distrel.analyses.parametric import Case, CaseRecord, ParametricAnalysis, ParametricMemory
from distrel.analyses.rbdo.performance import PerformanceMeasure, SampledMeasure
from distrel.analyses.rbdo.search import QUICK, THOROUGH, DesignTrial, GlobalSearch
from distrel.arrays import Floats, Json, Rng
from distrel.methods.base import Proposal, Request, Verdict, worst_of
from distrel.problem.limit_states import System
from distrel.problem.question import Design, ReliabilityTarget, joined
from distrel.sampling.estimate import Estimate, figures
from distrel.surrogate.margins import Surrogate

_AIM = 0.6
"""Of the tolerance: how far below its target Pf is set, so that its error does not break it."""
_AMPLE = 0.5
"""A Pf that is surely below this share of its target need not be known any better."""
_BINDS = 0.05
"""A target binds if β lies less than this above it."""
_STRICTER = (0.1, 0.25, 0.5)
_RIVALS_A_BATCH = 8
_ATTEMPTS = 3
_BESIDE = 0.3
_SMALL = 0.04
"""Of a range that starts at zero."""
_SYSTEM = ""
"""The name of the system's case. No limit state has it."""
MISSED = "This design does not meet its targets. It is the safest one found."


class DesignMemory(ParametricMemory):
    directions: dict[str, list[list[float]]] = Field(default_factory=dict)
    """The directions of the `PerformanceMeasure`, by cut set."""
    leader: list[float] | None = None
    rivals: list[list[float]] = Field(default_factory=list)
    """The last few designs that had to be refuted."""
    refutations: int = 0
    """The simulations spent on rivals."""
    settling: bool = False
    """No rival was left, and the leader is being learnt."""


@dataclass(frozen=True)
class Choice:
    trial: DesignTrial
    cases: dict[str, Case]
    estimates: dict[str, Estimate]
    contested: bool = False
    """A rival was left."""


class DesignAnalysis(ParametricAnalysis[Design, DesignMemory]):
    memory_type = DesignMemory
    _choice: Choice | None = None

    def design_size(self) -> int:
        return super().design_size() + len(self.question.varied)

    def first_values(self, count: int, rng: Rng) -> Floats:
        """A model may rely on the constraints, so designs that break them are replaced."""
        design, values = self.question, super().first_values(count, rng)
        spare = design.spread(rng.random((2000, len(design.varied))))
        spare = spare[design.slack(spare).min(axis=1) >= 0]
        broken = design.slack(values).min(axis=1) < 0
        for row in np.flatnonzero(broken) if len(spare) else ():
            kept = design.to_standard(np.vstack([values[~broken], spare[:1]]))
            values[row] = spare[cdist(design.to_standard(spare), kept).min(axis=1).argmax()]
            broken[row] = False
        return values

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        memory, self._surrogate, self._choice = self.memory, surrogate, None
        self._directions = {key: np.array(rows) for key, rows in memory.directions.items()}
        answer = self._decide(surrogate.conditioned(request.pending), request)
        memory.directions = {key: rows.tolist() for key, rows in self._directions.items()}
        return answer if isinstance(answer, Verdict) else Proposal(answer, self._running(surrogate))

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        choice, levels = self._choice, self._levels()
        if choice is None:  # The budget has run out.
            trial = self._search(surrogate, levels, rng).polish(np.array(self.memory.leader), True)
            cases = self._cases(surrogate, trial)
            for case in cases.values():
                case.ask(Request(1, self.nothing, rng), exploring=True)
            estimates = {name: case.estimator.answer(rng) for name, case in cases.items()}
            choice = Choice(trial, cases, estimates, contested=not self.memory.settling)
        found, warnings = choice.estimates[_SYSTEM], []
        if choice.contested:
            warnings.append("The search had not ended: a cheaper design may meet the targets too.")
        binding = self._binding(surrogate, choice, rng)
        summary = self._summary(choice.trial.v, choice.estimates)
        for target, binds in zip(summary["targets"], binding, strict=True):
            target["binds"] = binds
        if self._missed(choice.estimates).any():
            warnings.append(MISSED)
        else:
            summary["stricter"] = self._stricter(surrogate, choice.trial, rng)
        found = replace(found, warnings=(*warnings, *found.warnings))
        return replace(found, surrogate=surrogate.describe(), design=summary)

    def _decide(self, surrogate: Surrogate, request: Request) -> Floats | Verdict:
        memory, rng, levels = self.memory, request.rng, self._levels()
        search = self._search(surrogate, levels, rng)
        if memory.settling:
            trial = search.polish(np.array(memory.leader), fine=False)
            memory.leader = trial.v.tolist()
            if len(points := self._narrow(surrogate, trial, request)) or len(request.pending):
                return points
        points, contenders, contested = self._refute(surrogate, request)
        # A rival beside the leader is only the leader's own doubt, which learning it removes.
        gaps = np.linalg.norm(points[:, self.question.space.dimension :] - contenders[0].v, axis=1)
        if not memory.settling and len(points) and gaps.max() < _BESIDE:
            memory.settling, memory.refutations = True, memory.refutations - len(points)
            return self._decide(surrogate, request)
        memory.settling = not len(points)
        if len(points):
            return self._filled(surrogate, points, contenders[0], request)
        if len(contenders) > 1:
            contenders = [search.polish(each.v, fine=True) for each in contenders]
        trial = min(contenders, key=lambda each: each.rank)
        for _ in range(_ATTEMPTS):
            trial = self._search(surrogate, levels, rng).polish(trial.v, fine=True)
            memory.leader = trial.v.tolist()
            if len(points := self._narrow(surrogate, trial, request)) or len(request.pending):
                return points
            cases, estimates = self._cases(surrogate, trial), {}
            for name, case in cases.items():
                if self._is_ample(name, case, request):
                    estimates[name] = case.estimator.glance()
                elif len(points := case.ask(request, exploring=name == _SYSTEM, settling=True)):
                    return points
                else:
                    estimates[name] = case.estimator.answer(rng)
            self._choice = Choice(trial, cases, estimates, contested)
            if not (missed := self._missed(estimates)).any() or trial.shortfall:
                break
            # The large sample of a case has found more than the search's own.
            levels = np.where(missed, levels * self._levels() / self._reached(estimates), levels)
        if missed.any():
            return Verdict(False, "infeasible" if trial.shortfall else "estimators_disagree")
        verdict = worst_of(
            [case.estimator.verdict for case in cases.values() if case.estimator.verdict]
        )
        if verdict.reason == "no_failure_found":  # The cheapest design of all is safe enough.
            verdict = Verdict(True, "tolerance")
        return Verdict(False, "search_unfinished") if contested and verdict.converged else verdict

    def _refute(
        self, surrogate: Surrogate, request: Request
    ) -> tuple[Floats, list[DesignTrial], bool]:
        """Points against rivals, the contenders, and whether a rival had to be left standing."""
        memory, points = self.memory, self.nothing
        ration = 100 + 30 * len(self.taken)
        while len(points) < min(request.count, _RIVALS_A_BATCH):
            measure = self._measure(surrogate.conditioned(points), self._levels(), request.rng)
            search = GlobalSearch(self.question, measure, self.study.tolerance)
            efforts = [THOROUGH] if memory.settling else [QUICK, THOROUGH]
            for effort in [QUICK] if len(points) else efforts:
                leader = None if memory.leader is None else np.array(memory.leader)
                earlier = [np.array(v) for v in memory.rivals[-effort.starts :]]
                earlier += [leader] if leader is not None and effort is THOROUGH else []
                survey = search.survey(leader, earlier, effort)
                memory.leader = survey.contenders[0].v.tolist()
                if survey.rival:
                    break
            if not survey.rival or memory.refutations >= ration:
                break
            points = np.vstack([points, measure.test_point(self._off_zero(survey.rival.v))])
            others = [v for v in memory.rivals if np.linalg.norm(v - survey.rival.v) > 1.0]
            memory.rivals = [*others[-2:], survey.rival.v.tolist()]
            memory.refutations += 1
        return points, survey.contenders, survey.rival is not None

    def _off_zero(self, v: Floats) -> Floats:
        """A model seldom works with a size of zero, so a small size gets the first try."""
        design, random = self.question, self.question.space.dimension
        values = self._values(v)
        zero = [
            d.low == 0 == x and not d.values for d, x in zip(design.varied, values, strict=True)
        ]
        small = design.to_standard(np.where(zero, [_SMALL * d.high for d in design.varied], values))
        tried = cdist(small[None], self._surrogate.u[:, random:]).min() < _SMALL
        return v if tried else small

    def _filled(
        self, surrogate: Surrogate, points: Floats, leader: DesignTrial, request: Request
    ) -> Floats:
        """The slots of a batch that no rival needs go to the leader."""
        if len(points) >= request.count:
            return points
        rest = replace(request, count=request.count - len(points))
        return np.vstack([points, self._narrow(surrogate.conditioned(points), leader, rest)])

    def _narrow(self, surrogate: Surrogate, trial: DesignTrial, request: Request) -> Floats:
        """Points for the least certain of a design's cases."""
        cases = self._cases(surrogate, trial)
        for name in sorted(cases, key=lambda name: -cases[name].record.error):
            case = cases[name]
            if case.record.error or name == _SYSTEM:
                points = case.ask(request, exploring=name == _SYSTEM)
                if len(points) and not self._is_ample(name, case):
                    return points
                case.record.error = 0.0
        return self.nothing

    def _is_ample(self, name: str, case: Case, request: Request | None = None) -> bool:
        """With a `request`, the case is looked at first."""
        if name == _SYSTEM:
            return False
        if request:
            case.ask(request, exploring=False)
        allowed = next(t.pf for t in self.question.targets if t.limit_state == name)
        interval = case.estimator.glance().interval
        return interval is not None and interval[1] < _AMPLE * allowed

    def _cases(self, surrogate: Surrogate, trial: DesignTrial) -> dict[str, Case]:
        """That of each target, and last that of the system."""
        systems = dict(zip(self._names(), self._systems(), strict=True))
        systems.pop(_SYSTEM, None)
        values, record = self._values(trial.v), self.memory.cases.setdefault
        return {
            name: Case(self, surrogate, values, record(name, CaseRecord()), system, name != _SYSTEM)
            for name, system in (systems | {_SYSTEM: surrogate.system}).items()
        }

    def _names(self) -> list[str]:
        """Of each target's case."""
        alone = len(self._surrogate.system.names) == 1
        return [_SYSTEM if alone else t.limit_state or _SYSTEM for t in self.question.targets]

    def _systems(self) -> list[System]:
        system = self._surrogate.system
        return [
            replace(system, cut_sets=((system.names.index(name),),)) if name else system
            for name in self._names()
        ]

    def _allowed(self) -> Floats:
        return np.array([target.pf for target in self.question.targets])

    def _levels(self) -> Floats:
        return self._allowed() / (1 + _AIM * self.study.tolerance)

    def _reached(self, estimates: dict[str, Estimate]) -> Floats:
        return np.array([estimates[name].pf or 1e-300 for name in self._names()])

    def _missed(self, estimates: dict[str, Estimate]) -> np.ndarray:
        return self._reached(estimates) > self._allowed()

    def _values(self, v: Floats) -> Floats:
        design = self.question
        return design.exact(design.to_values(v))

    def _measure(self, surrogate: Surrogate, levels: Floats, rng: Rng) -> PerformanceMeasure:
        dimension = self.question.space.dimension
        measure = PerformanceMeasure(
            surrogate, dimension, self._systems(), levels, self._directions, rng
        )
        if any(condition.key not in self._directions for condition in measure.conditions):
            measure.aim(np.zeros(len(self.question.varied)))
        return measure

    def _search(self, surrogate: Surrogate, levels: Floats, rng: Rng) -> GlobalSearch:
        return GlobalSearch(
            self.question, self._measure(surrogate, levels, rng), self.study.tolerance
        )

    def _binding(self, surrogate: Surrogate, choice: Choice, rng: Rng) -> list[bool]:
        """A target binds if it is just met, or if it bars the next cheaper catalogue size."""
        design, values = self.question, self._values(choice.trial.v)
        binds = ndtri(self._levels()) - ndtri(self._reached(choice.estimates)) < _BINDS
        neighbours = [values]
        for i, each in enumerate(design.varied):
            place = int(np.searchsorted(each.values, values[i]))
            for size in each.values[max(place - 1, 0) : place + 2]:
                neighbours.append(np.where(np.arange(len(values)) == i, size, values))
        others = np.array(neighbours)
        cost = design.formulas(others)[:, 0]
        others = others[(cost < cost[0]) & (design.slack(others).min(axis=1) >= 0)]
        if len(others):
            sampled = SampledMeasure(
                self._measure(surrogate, self._levels(), rng), choice.trial.v, True
            )
            binds |= (sampled.performance(design.to_standard(others)) < 0).any(axis=0)
        return [bool(each) for each in binds]

    def _stricter(self, surrogate: Surrogate, trial: DesignTrial, rng: Rng) -> list[Json]:
        """What the surrogate says of higher targets. No simulation has tested it."""
        rows = []
        for step in _STRICTER:
            search = self._search(surrogate, ndtr(ndtri(self._levels()) - step), rng)
            trial = search.polish(search.descend(trial.v, 0.0, QUICK).v, fine=True)
            found = {"values": None, "cost": None} if trial.shortfall else self._priced(trial.v)
            rows.append({"by": step, **found})
        return rows

    def _priced(self, v: Floats) -> Json:
        values = self._values(v)
        cost = float(self.question.formulas(values[None])[0, 0])
        return {"values": self.question.named(values), "cost": cost}

    def _summary(self, v: Floats, estimates: dict[str, Estimate]) -> Json:
        found = (estimates.get(name, Estimate()) for name in self._names())
        pairs = zip(self.question.targets, found, strict=True)
        targets = [target_row(target, each.pf, each.interval) for target, each in pairs]
        return {**self._priced(v), "targets": targets, "stricter": []}

    def _running(self, surrogate: Surrogate) -> Estimate:
        memory, v = self.memory, np.array(self.memory.leader)
        seen = {name: Estimate(s.pf, s.interval) for name, s in memory.cases.items()}
        seen = seen if memory.settling else {}
        if not self.visited:  # Arrays are learnt where these lie.
            worst = [3.0 * rows[0] for rows in self._directions.values()]
            self.landmarks = joined(np.array(worst), v)
        found = seen.get(_SYSTEM, Estimate())
        return replace(found, surrogate=surrogate.describe(), design=self._summary(v, seen))


def target_row(
    target: ReliabilityTarget, pf: float | None, interval: tuple[float, float] | None
) -> Json:
    """As in the result."""
    return {
        "limit_state": target.limit_state,
        "target_pf": target.pf,
        "target_beta": round(-float(ndtri(target.pf)), 12),
        **figures(pf, interval),
        "met": None if pf is None else pf <= target.pf,
        "binds": None,
    }
