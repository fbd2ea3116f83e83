"""The cheapest design that meets its targets.

While a design that is cheaper than the best could be safe, the simulation that would refute it is
run. When no such rival is left, the best design is set by the sampled Pf, and learnt as `auto`
would learn it. The search is then repeated on the final surrogate, before the verdict.
"""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from distrel.analyses.case import Case, Standing, figures
from distrel.analyses.parametric import Inquiry, Notes, worst_verdict
from distrel.analyses.rbdo.descent import Trial
from distrel.analyses.rbdo.performance import Quantiles, Spheres
from distrel.analyses.rbdo.search import QUICK, THOROUGH, Contest
from distrel.analyses.section import joined
from distrel.arrays import Floats, Json
from distrel.methods.base import Proposal, Request, Verdict
from distrel.problem.question import Design
from distrel.problem.system import System
from distrel.sampling.estimate import Estimate
from distrel.surrogate.margins import Surrogate

_AIM = 0.6
"""Of the tolerance: how far below its target Pf is set, so that its error does not break it."""
_AMPLE = 0.5
"""A Pf that is surely below this share of its target need not be known any better."""
_BINDS = 0.05
"""In β."""
_STRICTER = (0.1, 0.25, 0.5)
_RIVALS_A_BATCH = 8
_ATTEMPTS = 3
_BESIDE = 0.3
_SMALL = 0.04
"""Of a range that starts at zero."""
_SYSTEM = ""
"""The name of the system's case. No limit state has it."""


class DesignNotes(Notes):
    directions: dict[str, list[list[float]]] = Field(default_factory=dict)
    """Those of `Spheres`."""
    leader: list[float] | None = None
    rivals: list[list[float]] = Field(default_factory=list)
    """The latest."""
    refutations: int = 0
    """The simulations spent on rivals."""
    settling: bool = False
    """No rival was left, and the leader is being learnt."""


@dataclass(frozen=True)
class Choice:
    trial: Trial
    cases: dict[str, Case]
    estimates: dict[str, Estimate]
    contested: bool = False
    """A rival was left."""


class DesignMethod(Inquiry[Design, DesignNotes]):
    notes_type = DesignNotes
    _choice: Choice | None = None

    def design_size(self) -> int:
        return super().design_size() + len(self.question.dials)

    def first_values(self, count: int, rng: np.random.Generator) -> Floats:
        """A model may rely on the constraints, so designs that break them are replaced."""
        design, values = self.question, super().first_values(count, rng)
        spare = design.spread(rng.random((2000, len(design.dials))))
        spare = spare[design.slack(spare).min(axis=1) >= 0]
        broken = design.slack(values).min(axis=1) < 0
        for row in np.flatnonzero(broken) if len(spare) else ():
            kept = design.to_standard(np.vstack([values[~broken], spare[:1]]))
            values[row] = spare[cdist(design.to_standard(spare), kept).min(axis=1).argmax()]
            broken[row] = False
        return values

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        notes, self._choice = self.notes, None
        self._directions = {key: np.array(rows) for key, rows in notes.directions.items()}
        answer = self._decide(surrogate.conditioned(request.pending), request)
        notes.directions = {key: rows.tolist() for key, rows in self._directions.items()}
        return answer if isinstance(answer, Verdict) else Proposal(answer, self._running(surrogate))

    def finish(self, surrogate: Surrogate, rng: np.random.Generator) -> Estimate:
        choice, levels = self._choice, self._levels()
        if choice is None:  # The budget has run out.
            trial = self._contest(surrogate, levels, rng).polish(np.array(self.notes.leader), True)
            cases = self._cases(surrogate, trial)
            for case in cases.values():
                case.look(Request(1, self.nothing(), rng), searching=True)
            estimates = {name: case.answer(rng) for name, case in cases.items()}
            choice = Choice(trial, cases, estimates, contested=not self.notes.settling)
        found, warnings = choice.estimates[_SYSTEM], []
        if choice.contested:
            warnings.append("The search had not ended: a cheaper design may meet the targets too.")
        binding = self._binding(surrogate, choice, rng)
        summary = self._summary(choice.trial.v, choice.estimates)
        for target, binds in zip(summary["targets"], binding, strict=True):
            target["binds"] = binds
        if self._missed(choice.estimates).any():
            warnings.append("This design does not meet its targets. It is the safest one found.")
        else:
            summary["stricter"] = self._stricter(surrogate, choice.trial, rng)
        found = replace(found, warnings=(*warnings, *found.warnings))
        return replace(found, surrogate=surrogate.describe(), design=summary)

    def _decide(self, surrogate: Surrogate, request: Request) -> Floats | Verdict:
        notes, rng, levels = self.notes, request.rng, self._levels()
        contest = self._contest(surrogate, levels, rng)
        if notes.settling:
            trial = contest.polish(np.array(notes.leader), fine=False)
            notes.leader = trial.v.tolist()
            if len(points := self._narrow(surrogate, trial, request)) or len(request.pending):
                return points
        points, contenders, contested = self._refute(surrogate, request)
        # A rival beside the leader is only the leader's own doubt, which learning it removes.
        gaps = np.linalg.norm(points[:, self.question.space.dimension :] - contenders[0].v, axis=1)
        if not notes.settling and len(points) and gaps.max() < _BESIDE:
            notes.settling, notes.refutations = True, notes.refutations - len(points)
            return self._decide(surrogate, request)
        notes.settling = not len(points)
        if len(points):
            return self._filled(surrogate, points, contenders[0], request)
        if len(contenders) > 1:
            contenders = [contest.polish(each.v, fine=True) for each in contenders]
        trial = min(contenders, key=lambda each: each.rank)
        for _ in range(_ATTEMPTS):
            trial = self._contest(surrogate, levels, rng).polish(trial.v, fine=True)
            notes.leader = trial.v.tolist()
            if len(points := self._narrow(surrogate, trial, request)) or len(request.pending):
                return points
            cases, estimates = self._cases(surrogate, trial), {}
            for name, case in cases.items():
                if self._is_ample(name, case, request):
                    estimates[name] = case.glance()
                elif len(points := case.judge(request, searching=name == _SYSTEM)):
                    return points
                else:
                    estimates[name] = case.answer(rng)
            self._choice = Choice(trial, cases, estimates, contested)
            if not (missed := self._missed(estimates)).any() or trial.shortfall:
                break
            # The large sample of a case has found more than the search's own.
            levels = np.where(missed, levels * self._levels() / self._reached(estimates), levels)
        if missed.any():
            return Verdict(False, "infeasible" if trial.shortfall else "estimators_disagree")
        verdict = worst_verdict([case.verdict for case in cases.values() if case.verdict])
        if verdict.reason == "no_failure_found":  # The cheapest design of all is safe enough.
            verdict = Verdict(True, "tolerance")
        return Verdict(False, "search_unfinished") if contested and verdict.converged else verdict

    def _refute(self, surrogate: Surrogate, request: Request) -> tuple[Floats, list[Trial], bool]:
        """Points against rivals, the contenders, and whether a rival had to be left standing."""
        notes, points = self.notes, self.nothing()
        ration = 100 + 30 * len(self.taken)
        while len(points) < min(request.count, _RIVALS_A_BATCH):
            spheres = self._spheres(surrogate.conditioned(points), self._levels(), request.rng)
            contest = Contest(self.question, spheres, self.study.tolerance)
            efforts = [THOROUGH] if notes.settling else [QUICK, THOROUGH]
            for effort in [QUICK] if len(points) else efforts:
                leader = None if notes.leader is None else np.array(notes.leader)
                earlier = [np.array(v) for v in notes.rivals[-effort.starts :]]
                earlier += [leader] if leader is not None and effort is THOROUGH else []
                field = contest.survey(leader, earlier, effort)
                notes.leader = field.contenders[0].v.tolist()
                if field.rival:
                    break
            if not field.rival or notes.refutations >= ration:
                break
            points = np.vstack([points, spheres.test_point(self._off_zero(field.rival.v))])
            others = [v for v in notes.rivals if np.linalg.norm(v - field.rival.v) > 1.0]
            notes.rivals = [*others[-2:], field.rival.v.tolist()]
            notes.refutations += 1
        return points, field.contenders, field.rival is not None

    def _off_zero(self, v: Floats) -> Floats:
        """A model seldom works with a size of zero, so a small size gets the first try."""
        design, random = self.question, self.question.space.dimension
        values = self._values(v)
        zero = [d.low == 0 == x and not d.values for d, x in zip(design.dials, values, strict=True)]
        small = design.to_standard(np.where(zero, [_SMALL * d.high for d in design.dials], values))
        tried = cdist(small[None], self.evaluations.u[:, random:]).min() < _SMALL
        return v if tried else small

    def _filled(
        self, surrogate: Surrogate, points: Floats, leader: Trial, request: Request
    ) -> Floats:
        """The slots of a batch that no rival needs go to the leader."""
        if len(points) >= request.count:
            return points
        rest = replace(request, count=request.count - len(points))
        return np.vstack([points, self._narrow(surrogate.conditioned(points), leader, rest)])

    def _narrow(self, surrogate: Surrogate, trial: Trial, request: Request) -> Floats:
        """Points for the least certain of a design's cases."""
        cases = self._cases(surrogate, trial)
        for name in sorted(cases, key=lambda name: -cases[name].standing.error):
            case = cases[name]
            if case.standing.error or name == _SYSTEM:
                points = case.look(request, searching=name == _SYSTEM)
                if len(points) and not self._is_ample(name, case):
                    return points
                case.standing.error = 0.0
        return self.nothing()

    def _is_ample(self, name: str, case: Case, request: Request | None = None) -> bool:
        """With a `request`, the case is looked at first."""
        if name == _SYSTEM:
            return False
        if request:
            case.look(request, searching=False)
        allowed = next(t.pf for t in self.question.targets if t.limit_state == name)
        interval = case.glance().interval
        return interval is not None and interval[1] < _AMPLE * allowed

    def _cases(self, surrogate: Surrogate, trial: Trial) -> dict[str, Case]:
        """That of each target, and last that of the system."""
        systems = dict(zip(self._names(), self._systems(), strict=True))
        systems.pop(_SYSTEM, None)
        values, standings = self._values(trial.v), self.notes.cases
        return {
            name: self.case(
                surrogate, values, standings.setdefault(name, Standing()), system, name == _SYSTEM
            )
            for name, system in (systems | {_SYSTEM: surrogate.system}).items()
        }

    def _names(self) -> list[str]:
        """Of each target's case."""
        alone = len(self.evaluations.system.names) == 1
        return [_SYSTEM if alone else t.limit_state or _SYSTEM for t in self.question.targets]

    def _systems(self) -> list[System]:
        system = self.evaluations.system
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

    def _spheres(self, surrogate: Surrogate, levels: Floats, rng: np.random.Generator) -> Spheres:
        dimension = self.question.space.dimension
        spheres = Spheres(surrogate, dimension, self._systems(), levels, self._directions, rng)
        if any(condition.key not in self._directions for condition in spheres.conditions):
            spheres.aim(np.zeros(len(self.question.dials)))
        return spheres

    def _contest(self, surrogate: Surrogate, levels: Floats, rng: np.random.Generator) -> Contest:
        return Contest(self.question, self._spheres(surrogate, levels, rng), self.study.tolerance)

    def _binding(
        self, surrogate: Surrogate, choice: Choice, rng: np.random.Generator
    ) -> list[bool]:
        """A target binds if it is just met, or if it bars the next cheaper catalogue size."""
        design, values = self.question, self._values(choice.trial.v)
        binds = ndtri(self._levels()) - ndtri(self._reached(choice.estimates)) < _BINDS
        neighbours = [values]
        for i, dial in enumerate(design.dials):
            place = int(np.searchsorted(dial.values, values[i]))
            for size in dial.values[max(place - 1, 0) : place + 2]:
                neighbours.append(np.where(np.arange(len(values)) == i, size, values))
        others = np.array(neighbours)
        cost = design.formulas(others)[:, 0]
        others = others[(cost < cost[0]) & (design.slack(others).min(axis=1) >= 0)]
        if len(others):
            sampled = Quantiles(self._spheres(surrogate, self._levels(), rng), choice.trial.v, True)
            binds |= (sampled.reserve(design.to_standard(others)) < 0).any(axis=0)
        return [bool(each) for each in binds]

    def _stricter(self, surrogate: Surrogate, trial: Trial, rng: np.random.Generator) -> list[Json]:
        """What the surrogate says of higher targets. No simulation has tested it."""
        rows = []
        for step in _STRICTER:
            contest = self._contest(surrogate, ndtr(ndtri(self._levels()) - step), rng)
            trial = contest.polish(contest.descend(trial.v, 0.0, QUICK).v, fine=True)
            found = {"values": None, "cost": None} if trial.shortfall else self._priced(trial.v)
            rows.append({"by": step, **found})
        return rows

    def _priced(self, v: Floats) -> Json:
        values = self._values(v)
        cost = float(self.question.formulas(values[None])[0, 0])
        return {"values": self.question.named(values), "cost": cost}

    def _summary(self, v: Floats, estimates: dict[str, Estimate]) -> Json:
        targets = []
        for target, name in zip(self.question.targets, self._names(), strict=True):
            found = estimates.get(name, Estimate())
            targets.append(
                {
                    "limit_state": target.limit_state,
                    "target_pf": target.pf,
                    "target_beta": round(-float(ndtri(target.pf)), 12),
                    **figures(found.pf, found.interval),
                    "met": None if found.pf is None else found.pf <= target.pf,
                    "binds": None,
                }
            )
        return {**self._priced(v), "targets": targets, "stricter": []}

    def _running(self, surrogate: Surrogate) -> Estimate:
        notes, v = self.notes, np.array(self.notes.leader)
        seen = {name: Estimate(s.pf, s.interval) for name, s in notes.cases.items()}
        seen = seen if notes.settling else {}
        if not self._looked:  # Arrays are learnt where these lie.
            worst = [3.0 * rows[0] for rows in self._directions.values()]
            self.landmarks = joined(np.array(worst), v)
        found = seen.get(_SYSTEM, Estimate())
        return replace(found, surrogate=surrogate.describe(), design=self._summary(v, seen))
