"""CFAK-MCS (Li, Geng and Chen): a particle swarm picks each point, so learning needs no pool.

Monte Carlo is a second stage, on the finished surrogate.
"""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import qmc

from distrel.arrays import Floats, Rng
from distrel.emulators.scaling import normalise
from distrel.files.settings import AnyCase, Count, Number
from distrel.methods.base import Proposal, Request, Verdict
from distrel.methods.published.base import LEAST_U, KrigingOptions, PublishedMethod
from distrel.sampling.densities import StandardNormal
from distrel.sampling.designs import unit
from distrel.sampling.estimate import Estimate
from distrel.search import swarm
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import learning_pass

SEARCHED = 6.0
SAME_POINT = 1e-3


class CfakOptions(KrigingOptions):
    variant: Annotated[Literal["basic", "penalty", "complete"], AnyCase] = "complete"
    radius: Annotated[Number, Field(gt=0, le=10)] = 4.3
    """r_c: points farther from the origin are penalised."""
    spacing: Annotated[Number, Field(gt=0)] = 0.5
    """r_d: in the complete variant, points nearer than this to a known one are penalised."""
    offset: Number = 0.0
    """δ: the level of G that is sought, in `unit`s."""
    unit: Annotated[Number, Field(gt=0)] | None = None
    """Of G, in δ and in the penalty. By default its standard deviation over the initial design."""
    particles: Annotated[Count, Field(ge=2, le=100_000)] = 100
    probes: Annotated[Count, Field(ge=0)] = 4
    """Not in the paper: calls on the rim, in gaps of the design, before it may stop."""


class Cfak(PublishedMethod):
    options_type = CfakOptions
    options: CfakOptions
    first_pool = 50_000
    largest_pool = 2_000_000_000
    _sampled = False

    def papers_design_size(self) -> int:
        return max(6, 2 * self.dimension + 1)

    def design(self, count: int, rng: Rng) -> Floats:
        return np.asarray(ndtri(qmc.LatinHypercube(self.dimension, rng=rng).random(count)))

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        self._sampled, chosen = False, request.pending
        searching = self._is_searching(surrogate, request)
        while searching and len(chosen) < len(request.pending) + request.count:
            point = self._next_point(surrogate, chosen, request.rng)
            if point is None:
                break
            chosen = np.vstack([chosen, point])
        if not searching or not len(chosen):
            chosen = self._with_probes(surrogate, chosen, request)
        if len(chosen):
            points = chosen[len(request.pending) :]
            return Proposal(points, Estimate(surrogate=surrogate.describe()))
        self._monte_carlo(surrogate)
        return self.verdict(surrogate, "min_u")

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        if not self._sampled:
            self._monte_carlo(surrogate)
        return super().finish(surrogate, rng)

    def warnings(self) -> tuple[str, ...]:
        radius = self.options.radius
        if -ndtri(self.found.pf) < radius - 0.5:
            return super().warnings()
        return (
            *super().warnings(),
            f"The method learns little beyond {radius:g} standard deviations, and failure lies "
            "about that far out or farther. Raise method.radius.",
        )

    def _is_searching(self, surrogate: Surrogate, request: Request) -> bool:
        """Once the paper's rule has held, only doubt that the probes raise starts the swarm again.

        The rule holds when the swarm misses by chance, so to ask for it twice would be stricter.
        """
        spent = self.memory.get("probes", 0)
        if spent >= max(self.options.probes, 1) and not self.memory.get("reopened"):
            self.memory["reopened"] = bool(self._rim(surrogate, request.rng)[1].min() < LEAST_U)
        return not spent or self.memory.get("reopened", False)

    def _rim(self, surrogate: Surrogate, rng: Rng) -> tuple[Floats, Floats]:
        """Points at the radius, and U there."""
        rim = self.options.radius * unit(rng.standard_normal((1000, self.dimension)))
        mean, std = surrogate.predict(rim)
        return rim, np.abs(surrogate.system.combine(mean / std))

    def _next_point(self, surrogate: Surrogate, chosen: Floats, rng: Rng) -> Floats | None:
        """The swarm's best point, given those already `chosen`. None when learning is done."""
        radius, known = self.options.radius, np.vstack([surrogate.u, chosen])
        radii = [radius]
        if self.options.variant != "basic":
            # Eqs. 21 and 22: a second penalty starts near the origin and follows the points out.
            distances = np.linalg.norm(known, axis=1)
            inner = distances.mean() if len(known) <= self.design_size() else distances.max()
            radii.append(min(inner, radius))
        informed = surrogate.conditioned(chosen)
        # The penalties count as part of U, as the paper's density penalty of exactly 2 implies.
        point, value = self._search(informed, known, radii, rng)
        if value >= LEAST_U and min(radii) < radius:
            point, value = self._search(informed, known, [radius, radius], rng)
        if value < LEAST_U:
            return point
        # Eq. 18: a surrogate that has never seen the limit state is not to be believed. The
        # patience is for models that never fail.
        signs = self.evaluations.system.combine(self.evaluations.g[~surrogate.crashed]) <= 0
        patient = len(known) < self.design_size() + 10 + 2 * self.dimension
        return point if patient and value < np.inf and signs.all() == signs.any() else None

    def _search(
        self, surrogate: Surrogate, known: Floats, radii: list[float], rng: Rng
    ) -> tuple[Floats, float]:
        """The minimum of Eq. 23, and its value."""
        bound = np.full(self.dimension, max(SEARCHED, self.options.radius + 1))
        objective = self.objective(surrogate, known, radii)
        point, value = swarm.by_particles(objective, -bound, bound, rng, self.options.particles)
        return point, value if cdist(point[None], known).min() > SAME_POINT else np.inf

    def objective(
        self, surrogate: Surrogate, known: Floats, radii: list[float]
    ) -> Callable[[Floats], Floats]:
        """Eq. 23, with a penalty beyond each of the `radii`."""
        options, system = self.options, surrogate.system
        raw = self.evaluations.g[~surrogate.crashed]
        g = normalise(raw)
        scale = np.maximum(g[: self.design_size()].std(axis=0), 1e-3 * np.ptp(g, axis=0) + 1e-12)
        if options.unit:
            scale = options.unit / np.maximum(np.abs(raw).max(axis=0), 1e-100)
        intensity = np.ptp(system.combine(g / scale)) / 4  # Eq. 17

        def objective(u: Floats) -> Floats:
            mean, std = surrogate.predict(u)
            value = np.abs(system.combine((mean - options.offset * scale) / std))
            distance = np.linalg.norm(u, axis=1)
            value += intensity * np.maximum(distance[:, None] - radii, 0).sum(axis=1)
            if options.variant == "complete":  # Eqs. 24 and 25
                spacing = np.minimum(options.spacing, 0.5 / np.maximum(distance, 1e-9))
                value += LEAST_U * (cdist(u, known).min(axis=1) < spacing)
            return np.where(surrogate.crash_chance(u, mean) < 0.5, value, np.inf)

        return objective

    def _with_probes(self, surrogate: Surrogate, chosen: Floats, request: Request) -> Floats:
        """Kriging is often sure of a direction that it has hardly seen, and then loses a region.

        The first probe goes to the widest gap of the rim. A probe beside a region may only bend
        the surrogate, so the others go where U is least, among the wider half of the gaps.
        """
        spent = self.memory.get("probes", 0)
        count = max(min(self.options.probes - spent, request.count), 0)
        self.memory["probes"] = spent + count
        rim, certainty = self._rim(surrogate, request.rng)
        for number in range(spent, spent + count):
            gaps = cdist(rim, np.vstack([surrogate.u, chosen])).min(axis=1)
            remote = np.flatnonzero(gaps >= (np.median(gaps) if number else gaps.max()))
            chosen = np.vstack([chosen, rim[remote[np.argmin(certainty[remote])]]])
        return chosen

    def _monte_carlo(self, surrogate: Surrogate) -> None:
        self._sampled = True
        while True:
            self.population = self.pool(StandardNormal(self.dimension))
            self.found = learning_pass(self.study.scorer, self.population, surrogate, keep=1)
            if not self.enlarge_pool(self.study.tolerance):
                return
