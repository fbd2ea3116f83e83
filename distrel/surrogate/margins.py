"""The surrogate of a whole system: margins and their doubt, from models of what was simulated.

It takes points `u` (points, variables) of standard normal space and predicts (points, limit
states). A margin has the sign of g and does not depend on its unit. Its mean over its deviation
is t: how many deviations the models must be off for that sign to be wrong.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from distrel.arrays import Floats, Integers, Json, Mask
from distrel.emulators.base import Member
from distrel.emulators.transforms import Points
from distrel.gp.model import Kriging
from distrel.problem.formulas.arithmetic import evaluate, rows_of
from distrel.problem.formulas.ranges import Range, span
from distrel.problem.limit_states import LimitStates
from distrel.problem.space import Space
from distrel.problem.system import System
from distrel.sampling.population import fingerprint
from distrel.surrogate.crashes import CrashRegion
from distrel.surrogate.plan import LEARNT, Plan

UNDEFINED = 1e9
"""The margin where a formula is not a number. That counts as a simulation without a result."""
_REACHES = np.array([0.0, 0.5, 1.0, 2.0, 3.0, 4.5, 6.5, 10.0])
"""A formula's range is found at these numbers of deviations, and t lies between two of them."""
_CERTAIN = 1e6


class Surrogate:
    def __init__(
        self,
        space: Space,
        system: System,
        members: Sequence[Member],
        u: Floats,
        crashed: Mask,
        crash_is_failure: bool = False,
        plan: Plan | None = None,
        gaps: Sequence[int] = (),
    ) -> None:
        """`u` holds every evaluated point; the members know those that have not `crashed`.

        There is a member for each quantity of the `plan`, or else for each limit state. Crashed
        points are taken for a region, except those in `gaps`.
        """
        self.space, self.system, self.members = space, system, tuple(members)
        self.u, self.crashed, self.crash_is_failure = u, crashed, crash_is_failure
        self.gaps = np.isin(np.arange(len(u)), gaps)
        self.in_region = crashed & ~self.gaps
        self.plan = plan or Plan.direct(len(members))
        self.formulas = self.plan.formulas
        self._scales = np.ones(len(system.names))
        if self.formulas:
            usual = self.mean(np.random.default_rng(0).standard_normal((200, space.dimension)))
            size = np.quantile(np.abs(usual) * (usual != UNDEFINED), 0.95, axis=0)
            self._scales[list(self.formulas)] = np.maximum(size[list(self.formulas)], 1e-300)
        self._crashes = None
        if self.in_region.any() and members:
            features = self._features(u, self.mean(u))[~self.gaps]
            dimension = features.shape[1] - len(members)
            self._crashes = CrashRegion(features, crashed[~self.gaps], dimension)

    @property
    def key(self) -> str:
        data = [part for m in self.members for part in (m.kriging.x, m.kriging.y)]
        return fingerprint(self.describe(), self.system, self.u, self.crashed, *data)

    def inputs(self, u: Floats) -> list[Floats]:
        """The points as each member takes them."""
        points = Points(self.space, u)
        return [member.inputs(points) for member in self.members]

    def mean(self, u: Floats, limit_states: Sequence[int] | None = None) -> Floats:
        points, chosen = Points(self.space, u), limit_states or range(len(self.system.names))
        values = {k: self.members[k].mean(points) for k in self._behind_formulas(chosen)}
        known, mean = self.known(points), np.empty((len(chosen), len(u)))
        for row, j in enumerate(chosen):
            if isinstance(k := self.plan.margins[j], int):
                mean[row] = self.members[k].kriging.mean(self.members[k].inputs(points))
            else:
                mean[row] = self.margin(j, values, known)
        return mean.T

    def predict(
        self, u: Floats, limit_states: Sequence[int] | None = None
    ) -> tuple[Floats, Floats]:
        """The mean and the standard deviation."""
        points, chosen = Points(self.space, u), limit_states or range(len(self.system.names))
        parts = {k: self.members[k].predict(points) for k in self._behind_formulas(chosen)}
        known, (mean, std) = self.known(points), np.empty((2, len(chosen), len(u)))
        for row, j in enumerate(chosen):
            if isinstance(k := self.plan.margins[j], int):
                member = self.members[k]
                mean[row], std[row] = member.kriging.predict(member.inputs(points))
                std[row] *= member.inflation
            else:
                mean[row], std[row] = self._through(j, parts, known)
        return mean.T, std.T

    def depth(self, u: Floats) -> Floats:
        """The system's margin, with each limit state in its own standard deviations."""
        usual = self.mean(np.random.default_rng(0).standard_normal((200, u.shape[1])))
        spread = np.subtract(*np.quantile(usual, [0.84, 0.16], axis=0)) / 2
        return np.asarray(self.system.combine(self.mean(u) / np.maximum(spread, 1e-12)))

    def noise(self, u: Floats) -> Floats:
        """The standard deviation that noise in the outputs gives each margin."""
        own = [member.kriging.noise for member in self.members]
        noise, points = np.zeros((len(u), len(self.system.names))), Points(self.space, u)
        for j, k in enumerate(self.plan.margins):
            if isinstance(k, int):
                noise[:, j] = own[k]
            elif any(own[i] for i in self.plan.needs(j)):
                means = {i: self.members[i].predict(points)[0] for i in self.plan.needs(j)}
                parts = {i: (mean, np.full_like(mean, own[i])) for i, mean in means.items()}
                noise[:, j] = self._through(j, parts, self.known(points))[1]
        return noise

    def known(self, points: Points) -> dict[str, Floats | float]:
        return self.plan.known(points.x) if self.formulas else {}

    def margin(
        self, j: int, values: Mapping[int, Floats], known: Mapping[str, Floats | float]
    ) -> Floats:
        """Limit state j, if the members had these values."""
        if isinstance(k := self.plan.margins[j], int):
            return values[k]
        g = evaluate(
            self.formulas[j], {**known, **{f"{LEARNT}{i}": value for i, value in values.items()}}
        )
        margin: Floats = np.clip(g / self._scales[j], -_CERTAIN, _CERTAIN)
        return np.nan_to_num(margin, nan=UNDEFINED)

    def span(
        self, j: int, ranges: Mapping[int, Range], known: Mapping[str, Floats | float]
    ) -> Range:
        """Of the formula of limit state j, with the members within these ranges."""
        named = {f"{LEARNT}{k}": ends for k, ends in ranges.items()}
        low, high = span(self.formulas[j], named, known)
        return low / self._scales[j], high / self._scales[j]

    def covariance(self, index: int, u: Floats) -> Floats:
        """Between the predictions of one member without branches, (points, points)."""
        member = self.members[index]
        assert isinstance(member.kriging, Kriging)
        return member.inflation**2 * member.kriging.covariance(member.inputs(Points(self.space, u)))

    def crash_chance(self, u: Floats, mean: Floats) -> Floats:
        undefined = (mean == UNDEFINED).any(axis=1) if self.formulas else np.zeros(len(u))
        if self._crashes is None:
            return undefined.astype(float)
        return np.maximum(self._crashes.chance(self._features(u, mean)), undefined)

    def fails(self, u: Floats) -> Mask:
        """The best guess at where the system fails."""
        mean = self.mean(u)
        failing = self.system.combine(mean) <= 0
        return failing | (self.crash_chance(u, mean) >= 0.5) if self.crash_is_failure else failing

    def conditioned(self, pending: Floats) -> "Surrogate":
        """The surrogate as it will be if the pending points return what it predicts."""
        if not len(pending):
            return self
        pairs = zip(self.members, self.inputs(pending), strict=True)
        return self.with_members([replace(m, kriging=m.kriging.conditioned(x)) for m, x in pairs])

    def with_members(self, members: Sequence[Member]) -> "Surrogate":
        other = copy(self)
        other.members = tuple(members)
        return other

    def describe(self) -> Json:
        members = [member.describe() for member in self.members]
        plan = {} if self.plan.is_direct else {"plan": self.plan.describe()}
        gaps = {"gaps": np.flatnonzero(self.gaps).tolist()} if self.gaps.any() else {}
        return {"members": members, "crash_is_failure": self.crash_is_failure, **plan, **gaps}

    @classmethod
    def rebuild(
        cls,
        description: Json,
        space: Space,
        system: System,
        u: Floats,
        g: Floats,
        limit_states: LimitStates | None = None,
        outputs: Mapping[str, Floats] | None = None,
    ) -> "Surrogate":
        """The described surrogate on these evaluations. A row of NaN in `g` is a crash.

        One that has a plan needs the `limit_states` and the `outputs` too.
        """
        crashed = np.asarray(np.isnan(g).any(axis=1))
        points, plan = Points(space, u[~crashed]), Plan.direct(g.shape[1])
        if "plan" in description:
            plan = Plan.rebuild(description["plan"], limit_states)
        known = rows_of(outputs or {}, np.flatnonzero(~crashed)) | plan.named(points.x)
        members = [
            Member.rebuild(entry, points, each.values(g[~crashed], known), each.is_margin)
            for entry, each in zip(description["members"], plan.quantities, strict=True)
        ]
        fatal, gaps = description["crash_is_failure"], description.get("gaps", ())
        return cls(space, system, members, u, crashed, fatal, plan, gaps)

    def _behind_formulas(self, limit_states: Sequence[int]) -> set[int]:
        return {k for j in limit_states if j in self.formulas for k in self.plan.needs(j)}

    def _through(
        self,
        j: int,
        parts: Mapping[int, tuple[Floats, Floats]],
        known: Mapping[str, Floats | float],
    ) -> tuple[Floats, Floats]:
        """A formula's mean and deviation, from the means and deviations of its members' parts.

        All move towards the other sign at once. Behind a maximum that finds the likeliest entry,
        and in a sum it allows for errors that go together, as those from one design tend to.
        """
        needs = self.plan.needs(j)
        mean = self.margin(j, {k: self.members[k].value(parts[k][0]) for k in needs}, known)
        size = np.maximum(np.abs(mean), 1e-200)

        def advance(reach: float, rows: Integers | slice) -> Floats:
            ranges = {
                k: self.members[k].span(parts[k][0][:, rows], reach * parts[k][1][:, rows])
                for k in needs
            }
            low, high = self.span(j, ranges, rows_of(known, rows))
            own = mean[rows]
            return np.fmin(np.fmax(np.where(own > 0, own - low, high - own), 0.0), _CERTAIN)

        if not needs:
            return mean, size / _CERTAIN
        std = np.maximum(advance(_REACHES[-1], slice(None)) / _REACHES[-1], size / _CERTAIN)
        rows = np.flatnonzero(_REACHES[-1] * std > size)
        before: Floats = np.zeros(len(rows))
        for near, far in pairwise(_REACHES):
            after = advance(far, rows)
            across = after >= size[rows]
            share = (size[rows] - before)[across] / (after - before)[across]
            std[rows[across]] = size[rows[across]] / (near + (far - near) * share)
            rows, before = rows[~across], after[~across]
        return mean, std

    def _features(self, u: Floats, mean: Floats) -> Floats:
        """What may decide a crash: the model's inputs, and what is learnt of its outputs."""
        points = Points(self.space, u)
        if not self.plan.is_direct:
            mean = np.array([m.kriging.mean(m.inputs(points)) for m in self.members]).T
        return np.column_stack([points.inputs("scores", self.members[0].columns), mean])
