"""The surrogate of a whole system: its margins and their errors, from emulators of the outputs.

It takes points `u` (points, variables) of standard normal space and predicts (points, limit
states). A margin has the sign of g and does not depend on its unit. Its mean over its deviation
is t: how many deviations the emulators must be off for that sign to be wrong.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from distrel.arrays import Floats, Integers, Json, Known, Mask
from distrel.emulators.base import Emulator
from distrel.emulators.selection import rebuild
from distrel.emulators.transforms import Points
from distrel.problem.formulas.arithmetic import Range, evaluate, rows_of, span
from distrel.problem.limit_states import LimitStates, System
from distrel.problem.question import Section
from distrel.problem.space import Space
from distrel.sampling.population import fingerprint
from distrel.surrogate.crashes import CrashRegion
from distrel.surrogate.plan import LEARNT, Plan
from distrel.surrogate.target import Target

UNDEFINED = 1e9
"""The margin where a formula is not a number. That counts as a simulation without a result."""
_REACHES = np.array([0.0, 0.5, 1.0, 2.0, 3.0, 4.5, 6.5, 10.0])
"""A formula's range is found at these numbers of deviations, and t lies between two of them."""
_CERTAIN = 1e6


class Surrogate:
    def __init__(
        self,
        space: Space,
        target: Target,
        emulators: Sequence[Emulator],
        u: Floats,
        crashed: Mask,
        plan: Plan | None = None,
        gaps: Sequence[int] = (),
    ) -> None:
        """`u` holds every evaluated point; the emulators know those that have not `crashed`.

        There is an emulator for each quantity of the `plan`, or else for each limit state. Crashed
        points are taken for a region, except those in `gaps`.
        """
        self.space, self.target, self.emulators = space, target, tuple(emulators)
        self.u, self.crashed = u, crashed
        self.simulated = Points(space, u)
        """The same points, which stay in the whole space when it is seen `at` a section."""
        self.section: Section | None = None
        self.gaps = np.isin(np.arange(len(u)), gaps)
        self.in_region = crashed & ~self.gaps
        self.plan = plan or Plan.direct(len(emulators))
        self.formulas = self.plan.formulas
        self._scales = np.ones(len(self.system.names))
        if self.formulas:
            usual = self.mean(np.random.default_rng(0).standard_normal((200, space.dimension)))
            size = np.quantile(np.abs(usual) * (usual != UNDEFINED), 0.95, axis=0)
            self._scales[list(self.formulas)] = np.maximum(size[list(self.formulas)], 1e-300)
        self._crashes = None
        if self.in_region.any() and emulators:
            features = self._features(u, self.mean(u))[~self.gaps]
            dimension = features.shape[1] - len(emulators)
            self._crashes = CrashRegion(features, crashed[~self.gaps], dimension)

    @property
    def system(self) -> System:
        return self.target.system

    @property
    def key(self) -> str:
        data = [a for each in self.emulators for gp in each.processes for a in (gp.x, gp.y)]
        data += [self.section.values] if self.section else []
        return fingerprint(self.describe(), self.system, self.u, self.crashed, *data)

    def at(self, section: Section, system: System) -> "Surrogate":
        """The same emulators, for one value of the constants and perhaps another system."""
        other = copy(self)
        other.space, other.section, other.u = section.space, section, section.project(self.u)
        other.target = replace(self.target, system=system)
        return other

    def points(self, u: Floats) -> Points:
        """In the space in which the emulators were trained."""
        if self.section:
            return Points(self.section.whole, self.section.embed(u))
        return Points(self.space, u)

    def inputs(self, u: Floats) -> list[Floats]:
        """The points as each emulator takes them."""
        points = self.points(u)
        return [emulator.inputs(points) for emulator in self.emulators]

    def mean(self, u: Floats, limit_states: Sequence[int] | None = None) -> Floats:
        points, chosen = self.points(u), limit_states or range(len(self.system.names))
        values = {k: each.mean_value(each.inputs(points)) for k, each in self._behind(chosen)}
        known, mean = self.known(points), np.empty((len(chosen), len(u)))
        for row, j in enumerate(chosen):
            if isinstance(k := self.plan.margins[j], int):
                mean[row] = self.emulators[k].mean(self.emulators[k].inputs(points))
            else:
                mean[row] = self.margin(j, values, known)
        return mean.T

    def predict(
        self, u: Floats, limit_states: Sequence[int] | None = None
    ) -> tuple[Floats, Floats]:
        """The mean and the standard deviation."""
        points, chosen = self.points(u), limit_states or range(len(self.system.names))
        latent = {k: each.latent(each.inputs(points)) for k, each in self._behind(chosen)}
        known, (mean, std) = self.known(points), np.empty((2, len(chosen), len(u)))
        for row, j in enumerate(chosen):
            if isinstance(k := self.plan.margins[j], int):
                mean[row], std[row] = self.emulators[k].predict(self.emulators[k].inputs(points))
            else:
                mean[row], std[row] = self._through(j, latent, known)
        return mean.T, std.T

    def level(self, u: Floats) -> Floats:
        """The mean of the system's margin, (points,)."""
        return self.target.margin(self.mean(u))

    def depth(self, u: Floats) -> Floats:
        """The system's margin, with each limit state in its own standard deviations."""
        usual = self.mean(np.random.default_rng(0).standard_normal((200, u.shape[1])))
        spread = np.subtract(*np.quantile(usual, [0.84, 0.16], axis=0)) / 2
        return np.asarray(self.target.margin(self.mean(u) / np.maximum(spread, 1e-12)))

    def noise(self, u: Floats) -> Floats:
        """The standard deviation that noise in the outputs gives each margin."""
        own = [emulator.noise for emulator in self.emulators]
        noise, points = np.zeros((len(u), len(self.system.names))), self.points(u)
        for j, k in enumerate(self.plan.margins):
            if isinstance(k, int):
                noise[:, j] = own[k]
            elif any(own[i] for i in self.plan.needs(j)):
                means = {i: each.latent(each.inputs(points))[0] for i, each in self._behind([j])}
                parts = {i: (mean, np.full_like(mean, own[i])) for i, mean in means.items()}
                noise[:, j] = self._through(j, parts, self.known(points))[1]
        return noise

    def known(self, points: Points) -> dict[str, Floats | float]:
        return self.plan.known(points.x) if self.formulas else {}

    def margin(self, j: int, values: Mapping[int, Floats], known: Known) -> Floats:
        """Limit state j, if the emulators had these values."""
        if isinstance(k := self.plan.margins[j], int):
            return values[k]
        g = evaluate(
            self.formulas[j], {**known, **{f"{LEARNT}{i}": value for i, value in values.items()}}
        )
        margin: Floats = np.clip(g / self._scales[j], -_CERTAIN, _CERTAIN)
        return np.nan_to_num(margin, nan=UNDEFINED)

    def span(self, j: int, ranges: Mapping[int, Range], known: Known) -> Range:
        """Of the formula of limit state j, with the emulators within these ranges."""
        named = {f"{LEARNT}{k}": ends for k, ends in ranges.items()}
        low, high = span(self.formulas[j], named, known)
        return low / self._scales[j], high / self._scales[j]

    def crash_chance(self, u: Floats, mean: Floats) -> Floats:
        undefined = (mean == UNDEFINED).any(axis=1) if self.formulas else np.zeros(len(u))
        if self._crashes is None:
            return undefined.astype(float)
        return np.maximum(self._crashes.chance(self._features(u, mean)), undefined)

    def fails(self, u: Floats) -> Mask:
        """The best guess at where the system fails."""
        mean = self.mean(u)
        return self.target.occurs(self.target.margin(mean), self.crash_chance(u, mean))

    def conditioned(self, pending: Floats) -> "Surrogate":
        """The surrogate as it will be if the pending points return what it predicts."""
        if not len(pending):
            return self
        pairs = zip(self.emulators, self.inputs(pending), strict=True)
        return self.with_emulators([each.conditioned(x) for each, x in pairs])

    def with_emulators(self, emulators: Sequence[Emulator]) -> "Surrogate":
        other = copy(self)
        other.emulators = tuple(emulators)
        return other

    def describe(self) -> Json:
        emulators = [emulator.describe() for emulator in self.emulators]
        plan = {} if self.plan.is_direct else {"plan": self.plan.describe()}
        gaps = {"gaps": np.flatnonzero(self.gaps).tolist()} if self.gaps.any() else {}
        fatal = self.target.crash_is_failure
        return {"members": emulators, "crash_is_failure": fatal, **plan, **gaps}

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
        emulators = [
            rebuild(entry, points, each.values(g[~crashed], known), each.is_margin, g[~crashed])
            for entry, each in zip(description["members"], plan.quantities, strict=True)
        ]
        target = Target(system, description["crash_is_failure"])
        return cls(space, target, emulators, u, crashed, plan, description.get("gaps", ()))

    def _behind(self, limit_states: Sequence[int]) -> list[tuple[int, Emulator]]:
        """The emulators that the formulas among these limit states use."""
        needed = {k for j in limit_states if j in self.formulas for k in self.plan.needs(j)}
        return [(k, self.emulators[k]) for k in needed]

    def _through(
        self, j: int, parts: Mapping[int, tuple[Floats, Floats]], known: Known
    ) -> tuple[Floats, Floats]:
        """A formula's mean and deviation, from those of its emulators' processes.

        All move towards the other sign at once. Behind a maximum that finds the likeliest entry,
        and in a sum it allows for errors that go together, as those from one design tend to.
        """
        needs = self.plan.needs(j)
        mean = self.margin(j, {k: self.emulators[k].value(parts[k][0]) for k in needs}, known)
        size = np.maximum(np.abs(mean), 1e-200)

        def advance(reach: float, rows: Integers | slice) -> Floats:
            ranges = {
                k: self.emulators[k].span(parts[k][0][:, rows], reach * parts[k][1][:, rows])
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
        points = self.points(u)
        if not self.plan.is_direct:
            mean = np.array([each.mean(each.inputs(points)) for each in self.emulators]).T
        return np.column_stack([points.inputs("scores", self.emulators[0].columns), mean])
