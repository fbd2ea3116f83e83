"""The method behind `distrel verify`: a second estimate of Pf, from runs of its own."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from distrel.arrays import Floats, Mask, Rng
from distrel.methods.base import Evaluations, Method, Proposal, Request, Study, Verdict
from distrel.problem.question import Section
from distrel.sampling import two_phase
from distrel.sampling.estimate import Estimate

ROUND = 50
"""Tuned. The fewest runs of a round: each round learns where the last ones met surprises."""


@dataclass(frozen=True)
class Claim:
    """What a campaign found. Points `u` have its random variables alone."""

    pf: float
    """Above zero: its upper bound, if it found no failure."""
    design_points: Floats
    margin: two_phase.Margin
    """The system's, by the campaign's surrogate: (points,)."""
    section: Section | None
    """Of a sweep or a design: the constants at which it has that Pf."""


class Draws(BaseModel):
    """The method's memory. It holds all that the estimate needs, whatever becomes of the claim."""

    weights: list[float] = []
    predicted: list[bool] = []
    pools: list[tuple[int, float, float]] = []
    """For each round: its runs, the probability that failure is predicted, and its error."""
    ruled_out: tuple[float, float] = (1.0, 1.0)


class Verification(Method):
    def __init__(self, study: Study, claim: Claim, calls: int) -> None:
        super().__init__(study)
        self._claim, self._calls = claim, calls
        self._margins, self._u = np.empty(0), claim.design_points[:0]

    def tell(self, evaluations: Evaluations) -> None:
        margins = np.where(evaluations.crashed, np.nan, evaluations.system.combine(evaluations.g))
        self._margins, section = np.append(self._margins, margins), self._claim.section
        self._u = np.vstack([self._u, section.project(evaluations.u) if section else evaluations.u])

    def ask(self, request: Request) -> Proposal | Verdict:
        """Each round adds a fifth to the runs, in whole batches."""
        claim, done, rng = self._claim, len(self._margins), request.rng
        if done >= self._calls:
            return Verdict(True, "verified")
        count = min(-(-max(done // 5, ROUND) // request.count) * request.count, self._calls - done)
        so_far, draws = self.conclude(rng), Draws(**self.memory)
        safe = ~np.array(draws.predicted, dtype=bool)
        leads = two_phase.leads(self._u[safe], self._margins[safe] <= 0, claim.pf)
        pool = two_phase.Pool.around(claim.margin, claim.design_points, leads, claim.pf, rng)
        u, weights, predicted = pool.draw(count, rng)
        draws.weights += weights.tolist()
        draws.predicted += predicted.tolist()
        draws.pools.append((count, *pool.predicted_pf))
        draws.ruled_out = pool.ruled_out(done + count, rng)
        self.memory = draws.model_dump(mode="json")
        return Proposal(claim.section.embed(u) if claim.section else u, so_far)

    def conclude(self, rng: Rng) -> Estimate:
        margins, draws = self._margins, Draws(**self.memory)
        if not len(margins):
            return Estimate()
        weights, predicted = np.array(draws.weights), np.array(draws.predicted)
        counts, sizes, errors = np.array(draws.pools).T
        shares = counts / len(margins)
        size = float(shares @ sizes), float(np.linalg.norm(shares * errors))
        crashed, (outward, any_shape) = np.isnan(margins), draws.ruled_out

        def figures(crashes_fail: Mask | bool) -> tuple[float, tuple[float, float]]:
            taken = np.where(crashed, np.where(crashes_fail, -np.inf, np.inf), margins)
            return two_phase.estimate(taken, weights, predicted, size, outward)

        # A run without a result could have gone either way, unless the job says that it fails.
        fatal = self.study.on_error == "failure"
        pf, interval = figures(predicted | fatal)[0], (figures(fatal)[1][0], figures(True)[1][1])
        found = {
            "pf": pf,
            "interval": interval,
            "calls": len(margins),
            "failed_calls": int(crashed.sum()),
            "surprises": int(np.sum(~predicted & ((margins <= 0) | (crashed & fatal)))),
            "rules_out": {"half_space": outward, "any_shape": any_shape},
        }
        return Estimate(pf, interval, verification=found)
