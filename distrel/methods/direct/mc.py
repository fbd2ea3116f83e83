"""Plain Monte Carlo, straight on the model."""

from dataclasses import replace

import numpy as np

from distrel.arrays import Rng
from distrel.methods.base import Evaluations, Method, Proposal, Request, Study, Verdict
from distrel.sampling import intervals
from distrel.sampling.estimate import Estimate
from distrel.sampling.sensitivity import sample_sensitivities

_FIRST_ROUND = 1000
_ROUND_NUMBERS = 2_000_000
_KEPT = {"failing": 50_000, "safe": 4000}
"""The samples held for the sensitivities. Of the others, only counts remain."""


class MonteCarlo(Method):
    default_max_calls = 10_000_000
    bulk = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._count = self._failing = self._crashed = 0
        self._by_limit_state = np.zeros(1)
        self._kept: dict[str, list[np.ndarray]] = {side: [] for side in _KEPT}

    def tell(self, evaluations: Evaluations) -> None:
        if evaluations.reused:  # whoever chose those points did not draw them at random
            return
        self.system, g = evaluations.system, evaluations.g
        margin = self.system.combine(g)
        self._count += len(g)
        self._failing += int(np.sum(margin <= 0))
        self._crashed += int(evaluations.crashed.sum())
        self._by_limit_state = self._by_limit_state + np.sum(g[margin <= 0] <= 0, axis=0)
        for side, mask in (("failing", margin <= 0), ("safe", margin > 0)):
            rows = np.flatnonzero(mask)[: _KEPT[side] - sum(map(len, self._kept[side]))]
            if len(rows):
                self._kept[side].append(np.column_stack([evaluations.u[rows], g[rows]]))

    def ask(self, request: Request) -> Proposal | Verdict:
        study, dimension = self.study, self.dimension
        sampling = intervals.half_width(self._pf, intervals.binomial(self._hits, self._count))
        if self._count >= study.population if study.population else sampling <= study.tolerance:
            return self._verdict(sampling)
        count = max(3 * self._count, _FIRST_ROUND)
        if study.population:
            count = min(count, study.population - self._count)
        elif self._hits:
            missing = self._count * (1.05 * (sampling / study.tolerance) ** 2 - 1)
            count = min(count, max(int(missing), request.count))
        shape = (min(count, _ROUND_NUMBERS // max(dimension, 2)), dimension)
        return Proposal(request.rng.standard_normal(shape), self.estimate)

    def conclude(self, rng: Rng) -> Estimate:
        estimate = self.estimate
        if not self._failing:
            return estimate
        space, system = self.study.space, self.system
        u, g = np.hsplit(np.vstack(self._kept["failing"] + self._kept["safe"]), [self.dimension])
        failing = system.combine(g) <= 0
        mass = failing * (self._failing / self._count / failing.sum())
        shares = (self._by_limit_state / self._hits).tolist()
        return replace(
            estimate,
            shares=dict(zip(system.names, shares, strict=True)),
            sensitivity=sample_sensitivities(space, u, g, system, mass, self.study.seed),
        )

    @property
    def _hits(self) -> int:
        return self._failing + self._crashed * (self.study.on_error == "failure")

    @property
    def _pf(self) -> float:
        return self._hits / max(self._count, 1)

    @property
    def _interval(self) -> tuple[float, float]:
        upper = intervals.binomial(self._failing + self._crashed, self._count)[1]
        return intervals.binomial(self._hits, self._count)[0], upper

    def _verdict(self, sampling: float) -> Verdict:
        if not self._hits:
            return Verdict(False, "no_failure_found")
        if intervals.half_width(self._pf, self._interval) - sampling > self.study.tolerance:
            return Verdict(False, "failed_simulations")
        return Verdict(True, "population" if self.study.population else "tolerance")

    @property
    def estimate(self) -> Estimate:
        if not self._count:
            return Estimate()
        warnings = []
        if self._hits < 100:
            warnings.append(
                f"Only {self._hits} of {self._count} samples fail, too few for a close estimate: "
                "rely on the interval, and raise the number of samples or use the method auto."
            )
        if self._crashed:
            effect = "count as failures" if self._hits > self._failing else "widen the interval"
            warnings.append(f"{self._crashed} simulations gave no result. They {effect}.")
        cov = float(np.sqrt((1 - self._pf) / self._hits)) if self._hits else None
        return Estimate(self._pf, self._interval, cov, tuple(warnings))
