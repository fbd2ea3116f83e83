"""Pf at every value of some constants, from one surrogate.

Each round of the surrogate goes to the case that was least certain when last seen, and what is
learnt there narrows the others. A long sweep learns at a few pilots only. At the end every case is
judged on the final surrogate, and one that falls short becomes a pilot. The constants are tuned.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from distrel.analyses.parametric import Case, CaseRecord, ParametricAnalysis, ParametricMemory
from distrel.arrays import Floats, Rng
from distrel.methods.auto.findings import ADVICE
from distrel.methods.base import Proposal, Request, Study, Verdict, worst_of
from distrel.problem.question import Section, Sweep
from distrel.sampling.estimate import Estimate, figures
from distrel.surrogate.margins import Surrogate

_PILOTS = 16
_PILOT_SHARE = 0.75
"""Of the tolerance, for pilots that stand for other cases too."""
_CASES_A_BATCH = 8


class SweepMemory(ParametricMemory):
    focus: str = ""
    """The case that asked last. It is judged first, being the likeliest to ask again."""


class SweepAnalysis(ParametricAnalysis[Sweep, SweepMemory]):
    memory_type = SweepMemory

    def __init__(self, study: Study, question: Sweep) -> None:
        super().__init__(study, question)
        self._values = {_key(row): row for row in (question.written, *question.grid)}
        self._written = _key(question.written)

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        memory, self._judged = self.memory, dict[str, tuple[Estimate, Verdict]]()
        keys = [*self._first_pilots(), *(k for k in memory.cases if k in self._values)]
        memory.cases = {key: memory.cases.get(key) or CaseRecord() for key in keys}
        points = self._narrow(surrogate, request)
        if not len(points) and not len(request.pending):
            points = self._judge(surrogate, request)
        if len(points) or len(request.pending):
            return Proposal(points, self._running(surrogate))
        return worst_of([verdict for _, verdict in self._judged.values()])

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        found = {key: estimate for key, (estimate, _) in self._judged.items()}
        untried: list[str] = []
        for key in (key for key in self._values if key not in found):  # The budget has run out.
            case = self._case(surrogate, key)
            case.ask(Request(1, self.nothing, rng), exploring=True)
            found[key] = case.estimator.answer(rng)
            untried += case.estimator.findings.untried.warnings(surrogate)
        whole = self.assembled(found)
        warnings = tuple(dict.fromkeys([*whole.warnings, *untried[:1], *self._obstacles()]))
        return replace(whole, warnings=warnings, surrogate=surrogate.describe())

    def sections(self) -> dict[str, Section | None]:
        return {key: Section(self.question, values) for key, values in self._values.items()}

    def errors(self) -> list[tuple[int, float]]:
        """Those of the least certain case that has shown a Pf."""
        cases = [case for case in self.memory.cases.values() if case.pf]
        return max(cases, key=lambda case: case.error).memory.widths if cases else []

    def assembled(self, found: dict[str, Estimate]) -> Estimate:
        rows = [
            {"at": self.question.named(row), **figures(each.pf, each.interval)}
            for row in self.question.grid
            if (each := found.get(_key(row)))
        ]
        return replace(found[self._written], sweep=rows)

    def _narrow(self, surrogate: Surrogate, request: Request) -> Floats:
        """Points for the least certain pilots. None if all were content when last seen."""
        cases, points = self.memory.cases, self.nothing
        waiting = sorted((key for key in cases if cases[key].error), key=lambda k: -cases[k].error)
        for place, key in enumerate(waiting):
            room = request.count - len(points)
            sharers = min(len(waiting) - place, max(_CASES_A_BATCH - place, 1))
            informed = surrogate.conditioned(np.concatenate([request.pending, points]))
            case = self._case(informed, key, pilot=True)
            wanted = case.ask(replace(request, count=math.ceil(room / sharers)), exploring=False)
            points = np.concatenate([points, wanted])
            if len(points) >= request.count:
                break
        return points

    def _judge(self, surrogate: Surrogate, request: Request) -> Floats:
        """The rarest failure comes first: its search for other modes reaches farthest."""
        memory, wanted = self.memory, []
        pilots = sorted(memory.cases, key=lambda k: (k != memory.focus, memory.cases[k].pf or 2.0))
        for key in (*pilots, *(key for key in self._values if key not in memory.cases)):
            is_pilot, case = key in memory.cases, self._case(surrogate, key)
            if len(points := case.ask(request, exploring=is_pilot, settling=True)):
                wanted.append(points)
                memory.cases[key], memory.focus = case.record, key
                if is_pilot or len(wanted) == _PILOTS:
                    break
            elif verdict := case.estimator.verdict:
                self._judged[key] = case.estimator.answer(request.rng), verdict
        if wanted and memory.cases[memory.focus].error <= self.study.tolerance:
            memory.cases[memory.focus].error = 0.0  # It asked for a probe, which only judging does.
        return wanted[0] if wanted else self.nothing

    def _case(self, surrogate: Surrogate, key: str, pilot: bool = False) -> Case:
        cases, values = self.memory.cases, self._values[key]
        if key in cases:
            record = cases[key]
        else:
            v = self.question.to_standard(np.array([values, *(self._values[k] for k in cases)]))
            record = list(cases.values())[cdist(v[:1], v[1:]).argmin()].model_copy()
        share = _PILOT_SHARE if pilot and len(cases) < len(self._values) else 1.0
        tolerance, brief = share * self.study.tolerance, key != self._written
        return Case(self, surrogate, values, record, brief=brief, tolerance=tolerance)

    def _first_pilots(self) -> list[str]:
        """The job as written, and then always the case that lies farthest from the others."""
        keys, chosen = list(self._values), [0]
        v = self.question.to_standard(np.array(list(self._values.values())))
        while len(chosen) < min(_PILOTS, len(keys)):
            chosen.append(int(cdist(v, v[chosen]).min(axis=1).argmax()))
        return [keys[row] for row in chosen]

    def _running(self, surrogate: Surrogate) -> Estimate:
        found = {key: Estimate(seen.pf, seen.interval) for key, seen in self.memory.cases.items()}
        return replace(self.assembled(found), surrogate=surrogate.describe())

    def _obstacles(self) -> list[str]:
        """A warning for each reason for which other cases than the written one fall short."""
        cases: dict[str, list[str]] = {}
        for key, (_, verdict) in self._judged.items():
            if key != self._written and not verdict.converged:
                cases.setdefault(verdict.reason, []).append(key)
        warnings = []
        for reason, keys in cases.items():
            first = self.question.named(self._values[keys[0]])
            where = ", ".join(f"{name} = {value:g}" for name, value in first.items())
            more = f" and {len(keys) - 1} more of the sweep's points" * (len(keys) > 1)
            warnings.append(f"At {where}{more}: {ADVICE.get(reason, reason)}")
        return warnings


def _key(values: Floats) -> str:
    return repr((values + 0.0).tolist())
