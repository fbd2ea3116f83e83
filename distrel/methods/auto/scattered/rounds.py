"""When the rounds with scatter begin, and one such round for all the cases of an analysis."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from distrel.arrays import Floats, Rng
from distrel.methods.auto.analysis import Analysis
from distrel.methods.auto.findings import ADVICE
from distrel.methods.auto.memory import Fitted, ScatterMemory
from distrel.methods.auto.probes.untried import Untried
from distrel.methods.auto.scattered.estimator import ScatterEstimator
from distrel.methods.auto.scattered.forecast import SHORT, Forecast
from distrel.methods.auto.scattered.tuning import TUNING
from distrel.methods.auto.sporadic import FailedRuns
from distrel.methods.auto.stopping import calls_needed, recent_error, stalled
from distrel.methods.auto.tuning import TUNING as RESOLVING
from distrel.methods.base import Evaluations, Proposal, Request, Verdict, worst_of
from distrel.notes import Note
from distrel.problem.states import in_state
from distrel.sampling.estimate import Estimate
from distrel.sampling.failures import GROUPS, Failures
from distrel.sampling.intervals import binomial, half_width
from distrel.sampling.population import fingerprint
from distrel.sampling.sensitivity import table_of
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.regions import find_regions

_CASES_A_ROUND = 8
_UNRESOLVED = (
    "The simulations do not resolve the response, so the rest is treated as scatter, which Pf "
    "includes. If it is the solver's numerical noise, tighten the solver's accuracy."
)


def is_unresolved(
    analysis: Analysis, told: Evaluations, answer: Proposal | Verdict, fitted: dict[str, Fitted]
) -> bool:
    """Whether the evidence says that more simulations will not resolve the model.

    A surrogate of many smooth pieces does so suddenly, after hundreds of calls. So one whose error
    stays above Pf gives way earlier only to a history, or if it does little better than sampling.
    """
    if isinstance(answer, Verdict):
        return answer.reason == "noise" and bool(analysis.sections())
    if not (errors := analysis.errors()):
        return False
    calls, inputs = int(np.sum(~told.crashed)), analysis.inputs.dimension
    error, late = recent_error(errors), calls >= RESOLVING.patience + 5 * inputs
    if calls < TUNING.history_patience + inputs or min(error, errors[-1][1]) < 1:
        return stalled(errors, inputs, analysis.study.tolerance)
    long = any(values[0].size > SHORT for values in told.outputs.values())
    if long and Forecast(analysis.study, told, fitted).gain > TUNING.history_gain:
        return True
    if calls < TUNING.patience + 4 * inputs or not np.any(told.system.combine(told.g) <= 0):
        return False
    pf = answer.estimate.pf or 0.0
    return bool(late or pf * error > TUNING.crude_error * np.ptp(binomial(pf * calls, calls)) / 2)


class ScatterRound:
    def __init__(self, analysis: Analysis, told: Evaluations, memory: ScatterMemory) -> None:
        """It updates the `memory`."""
        self._analysis, self._told, self._memory = analysis, told, memory
        study = self._study = analysis.study
        forecast = Forecast(study, told, memory.fitted)
        gaps = np.flatnonzero(FailedRuns.sort(analysis.inputs.part(told.u), told.crashed).gaps)
        fatal = study.on_error == "failure"
        described = {"members": forecast.describe(), "crash_is_failure": fatal, "gaps": gaps}
        self.surrogate = Surrogate.rebuild(described, study.space, told.system, told.u, told.g)
        """Of the limit states without their scatter, for the report."""
        self._rows = {fingerprint(point): row for row, point in enumerate(told.u)}
        self._cases = {
            key: ScatterEstimator(study, section, forecast, memory.draws.setdefault(key, []))
            for key, section in analysis.sections().items()
        }
        self._verdict: Verdict | None = None

    def learn(self, request: Request) -> Proposal | Verdict:
        """The cases that have had the fewest runs share the batch, while they want any."""
        rng, known = request.rng, self._rows.keys() | set(map(fingerprint, request.pending))
        for case in self._cases.values():
            case.draws[:] = [draw for draw in case.draws if draw.key in known]
            case.settle(self._told, self._rows, self.surrogate.in_region)
        wanting, verdicts = list[ScatterEstimator](), []
        for key in sorted(self._cases, key=lambda key: len(self._cases[key].draws)):
            if len(wanting) == min(request.count, _CASES_A_ROUND):
                break
            found = self._assess(self._cases[key], 2 + request.count // 8, rng)
            self._memory.last[key] = found.pf, found.interval, found.calls_needed
            if verdict := self._judged(self._cases[key], found):
                verdicts.append(verdict)
            else:
                wanting.append(self._cases[key])
        points = np.concatenate(
            [self._repeat(), *map(self._tried, wanting[: not len(request.pending)])]
        )
        points = points[: request.count]
        room = np.arange(request.count - len(points))
        for case, share in zip(wanting, np.array_split(room, len(wanting) or 1), strict=False):
            points = np.concatenate([points, case.draw(len(share), rng)])
        if len(points) or len(request.pending):
            last = self._memory.last.items()
            found_last = {k: Estimate(*each[:2], calls_needed=each[2]) for k, each in last}
            return Proposal(points, self._assembled(found_last))
        self._verdict = worst_of(verdicts)
        return self._verdict

    def finish(self, rng: Rng) -> Estimate:
        # The campaign's verdict was on the samples taken so far.
        samples = 0 if self._verdict else max(48 // len(self._cases), 2)
        found = self._assembled(
            {k: self._assess(case, samples, rng) for k, case in self._cases.items()}
        )
        case = next(iter(self._cases.values()))
        found = replace(found, warnings=self._warnings(case), failed_runs=self._failed(case, found))
        return self._described(found, case, rng) if found.pf else found

    def calls_needed(self) -> int | None:
        """For the job as written. Its own random numbers leave the campaign's path as it is."""
        return self._needed([next(iter(self._cases.values())).assess(1, np.random.default_rng(0))])

    def _needed(self, found: Iterable[Estimate]) -> int | None:
        """Over the last rounds. More runs may yet resolve some scatter, but not a solver's own."""
        calls, tolerance, memory = len(self._told.u), self._study.tolerance, self._memory
        if not (most := max((each.calls_needed or 0 for each in found), default=0)):
            return None
        earlier = [entry for entry in memory.errors if entry[0] < calls]
        memory.errors = [*earlier, (calls, round(tolerance * (most / calls) ** 0.5, 6))]
        return calls_needed(memory.errors, tolerance, 0.5 if self._study.stochastic else 0.75)

    def _assess(self, case: ScatterEstimator, samples: int, rng: Rng) -> Estimate:
        found = case.assess(samples, rng)
        view = self.surrogate.at(case.section, case.system) if case.section else self.surrogate
        self._untried = Untried.of(view, self._study.tolerance * (found.pf or 0.0))
        return replace(found, interval=found.interval and self._untried.widened(found.interval))

    def _tried(self, case: ScatterEstimator) -> Floats:
        """A likely point of failure, in each listed state that no run has had."""
        likely = case.strata.u[[np.argmax(case.strata.mass * expit(case.strata.score))]]
        points = [in_state(case.space, state, likely) for state in self._untried.states]
        return case.embed(np.concatenate([likely[:0], *points]))

    def _judged(self, case: ScatterEstimator, found: Estimate) -> Verdict | None:
        """None while more runs would help."""
        if not case.tested or found.pf is None or found.interval is None:
            return None
        if not found.pf:
            return Verdict(False, "no_failure_found")
        width = half_width(found.pf, found.interval)
        if width <= self._study.tolerance:
            return Verdict(True, "tolerance")
        lasting = sum(case.open) / (2 * found.pf)
        hopeless = lasting > self._study.tolerance and lasting > 0.8 * width
        return Verdict(False, "failed_simulations") if hopeless else None

    def _assembled(self, found: dict[str, Estimate]) -> Estimate:
        whole, needed = self._analysis.assembled(found), self._needed(found.values())
        described = self.surrogate.describe() | {"scatter": True}
        return replace(whole, surrogate=described, calls_needed=needed)

    def _repeat(self) -> Floats:
        """Once, a point that has been run already: only a random model gives another result."""
        told, due = self._told, not (self._study.stochastic or self._memory.repeated)
        self._memory.repeated = True
        return told.u[[np.nanargmin(told.system.combine(told.g))] * due]

    def _warnings(self, case: ScatterEstimator) -> tuple[str, ...]:
        told, reason = self._told, self._verdict.reason if self._verdict else ""
        said = [ADVICE[reason]] if reason in ADVICE else []
        said += self._untried.warnings(self.surrogate)
        if any(case.open):
            said.append(f"{told.crashed.sum()} runs gave no result, which widens the interval.")
        if self._study.stochastic:
            return tuple(said)
        twin = [self._rows[fingerprint(point)] for point in told.u]
        for name, values in (
            told.outputs or dict(zip(told.system.names, told.g.T, strict=True))
        ).items():
            if np.any(np.abs(values - values[twin]) > 1e-6 * np.nanstd(values)):
                return (*said, str(Note.of("undeclared_randomness", name=name)))
        return (*said, _UNRESOLVED)

    def _failed(self, case: ScatterEstimator, found: Estimate) -> dict[str, object] | None:
        if not self._told.crashed.any():
            return None
        lost = [draw for draw in case.draws if self._told.crashed[self._rows.get(draw.key, 0)]]
        rate = sum(draw.weight for draw in lost if draw.key in self._rows) / max(len(case.draws), 1)
        gaps = int(self.surrogate.gaps.sum())
        return {
            "in_region": int(self.surrogate.in_region.sum()),
            "region_probability": min(rate, 1.0) * (not gaps),
            "scattered": gaps,
            "pattern": "region" if not gaps else "trend" if any(case.open) else "gaps",
            "worst_case": min((found.interval or (0.0, 1.0))[1] + rate, 1.0),
        }

    def _described(self, found: Estimate, case: ScatterEstimator, rng: Rng) -> Estimate:
        """With regions, shares and sensitivities, each sample counting by its chance."""
        strata, forecast, margins = case.strata, case.forecast, case.mean(case.strata.u)
        x, mass = forecast.features(case.embed(strata.u))[1], strata.mass * expit(strata.score)
        alone = [expit(forecast.scatter.score(margin, x)) for margin in margins.T]
        shares = np.minimum(alone, expit(strata.score)) @ strata.mass / mass.sum()
        inside = case.system.combine(margins) <= 0
        failures = Failures(strata.u, mass * (found.pf or 0.0) / mass.sum(), strata.family % GROUPS)
        return replace(
            found,
            regions=find_regions(case, strata.u[inside], mass[inside], rng),
            shares=dict(zip(case.system.names, shares.tolist(), strict=True)),
            sensitivity=table_of(case.space, failures),
        )
