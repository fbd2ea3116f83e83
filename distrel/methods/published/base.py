"""What the published Kriging methods share: their options, model, stopping rules and verdict."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from distrel.arrays import Floats, Rng
from distrel.emulators.kriging import KrigingEmulator
from distrel.emulators.scaling import normalise
from distrel.files.settings import AnyCase, Count
from distrel.gp.hyperparameters import Hyperparameters
from distrel.gp.model import Kriging
from distrel.gp.ordinary import fit_ordinary, search_lengths, usual_starts
from distrel.methods.active import ActiveMethod, described, without_failure
from distrel.methods.base import Options, Verdict
from distrel.sampling import intervals
from distrel.sampling.densities import unseen_share
from distrel.sampling.estimate import Estimate
from distrel.sampling.population import Density, Population
from distrel.search import swarm
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import U_STEP, Pass
from distrel.surrogate.predictive import predictive
from distrel.surrogate.target import Target

Optimiser = Annotated[Literal["gradient", "whale"], AnyCase]

SEARCH_FOR_FAILURE = 30_000_000
"""A population in which nothing fails grows no further than this."""
SEARCH_GROWTH = 1.2
"""The length scales are sought afresh when the design has grown by this factor."""
REFIT_GROWTH = 1.02
"""They descend from their last values when it has grown by this one: up to 50 points, always."""
TIE = -1e-4
"""Stands in for a g of exactly 0, relative to the largest."""
UNSEEN = 0.05
"""The share of unexplored directions that is worth a warning: what a 95% interval leaves out."""
StoppingName: TypeAlias = Literal["min-u", "all-correct", "tong", "bounds", "interval"]

LEAST_U = 2.0
ALL_CORRECT = 0.99
CONTROLS = 100
GAP = 0.05


class KrigingOptions(Options):
    optimiser: Optimiser = "gradient"
    """What finds the Kriging parameters."""
    initial: Annotated[Count, Field(ge=3, le=5000)] | None = None
    """The size of the initial design, if not the paper's."""


class PublishedMethod(ActiveMethod):
    """Ordinary Kriging with a Gaussian correlation, as in every one of the papers."""

    options: KrigingOptions
    first_pool = 100_000
    largest_pool = 100_000_000
    population: Population
    found: Pass
    """The last pass, which was over `population`."""

    def design_size(self) -> int:
        return self.options.initial or self.papers_design_size()

    def papers_design_size(self) -> int:
        return super().design_size()

    def train(self, rng: Rng) -> Surrogate:
        told, study, crashed = self.evaluations, self.study, self.evaluations.crashed
        x = study.space.scores(told.u[~crashed])
        y = normalise(told.g[~crashed])
        if study.space.discrete:  # many samples can then have g = 0, which is failure
            y = np.where(y == 0, TIE, y)
        earlier = [Hyperparameters.from_json(data) for data in self.memory.get("kriging", [])]
        found = [
            self.fit_parameters(x, column, earlier[j] if earlier else None, rng)
            for j, column in enumerate(y.T)
        ]
        self.memory["kriging"] = [parameters.to_json() for parameters in found]
        for key, growth in (("searched_at", SEARCH_GROWTH), ("fitted_at", REFIT_GROWTH)):
            if self._due(key, growth, len(x)):
                self.memory[key] = len(x)
        emulators = [KrigingEmulator([Kriging.of(x, y[:, j], p)]) for j, p in enumerate(found)]
        target = Target(told.system, study.on_error == "failure")
        return Surrogate(study.space, target, emulators, told.u, crashed)

    def fit_parameters(
        self, x: Floats, y: Floats, last: Hyperparameters | None, rng: Rng
    ) -> Hyperparameters:
        starts = [np.log(last.lengths)] if last else []
        if last is None or self._due("searched_at", SEARCH_GROWTH, len(x)):
            if self.options.optimiser == "whale":
                starts.append(search_lengths(x, y, partial(swarm.by_whales, rng=rng)))
            else:
                starts += usual_starts(x.shape[1])
        elif not self._due("fitted_at", REFIT_GROWTH, len(x)):
            return last
        return fit_ordinary(x, y, starts)

    def _due(self, key: str, growth: float, points: int) -> bool:
        return bool(points >= growth * self.memory.get(key, 0))

    def pool(self, density: Density) -> Population:
        count = self.study.population or self.memory.get("pool", self.first_pool)
        return Population(density, self.study.seed, count)

    def enlarge_pool(self, tolerance: float) -> bool:
        """Grow the pool if the last pass had too large a sampling error, and say whether it did."""
        count, pf = self.found.count, self.found.pf
        width = intervals.half_width(pf, self.found.sampling_interval)
        limit = self.largest_pool if pf > 0 else min(self.largest_pool, SEARCH_FOR_FAILURE)
        larger = min(intervals.samples_needed(count, width, tolerance), limit)
        if self.study.population or larger <= count:
            return False
        self.memory["pool"] = larger
        return True

    def verdict(self, surrogate: Surrogate, reason: str) -> Verdict:
        """Learning has stopped for `reason`, and the pool will grow no more."""
        found, tolerance = self.found, self.study.tolerance
        sampling = intervals.half_width(found.pf, found.sampling_interval)
        if found.pf <= 0:
            return Verdict(False, "no_failure_found")
        if sampling > (0.6 if self.study.population else tolerance):
            return Verdict(False, "sampling_error")
        total = intervals.half_width(found.pf, found.interval)
        if surrogate.crashed.any() and total - sampling > tolerance:
            return Verdict(False, "failed_simulations")
        return Verdict(True, reason)

    def warnings(self) -> tuple[str, ...]:
        """Signs in the last pass that the method is outside its range."""
        found = self.found
        width = intervals.half_width(found.pf, found.sampling_interval)
        # The papers accept a coefficient of variation of 5%, which is a half-width of 10%.
        limit = max(0.1, self.study.tolerance) if self.study.population else self.study.tolerance
        if width <= limit or found.pf <= 0:
            return ()
        return (
            f"The pool of {found.count:,} samples is too small for this Pf: "
            f"{found.failing_samples:,} of them fail. Raise method.population, or use the method "
            "auto.",
        )

    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        estimate = self.estimate(surrogate, self.found)
        estimate = described(estimate, surrogate, self.population, self.found, rng)
        if self.found.pf <= 0:
            estimate = without_failure(estimate, surrogate.u[~surrogate.crashed], rng)
        warnings = estimate.warnings + self.warnings() + self._unexplored(surrogate)
        return replace(estimate, warnings=warnings, predictive=predictive(surrogate))

    def _unexplored(self, surrogate: Surrogate) -> tuple[str, ...]:
        """Kriging can be sure of a direction that it has never seen, so this does not ask it."""
        if not 0 < self.found.pf < 0.5:
            return ()
        beta = -float(ndtri(self.found.pf))
        share = unseen_share(surrogate.u[~surrogate.crashed], beta, surrogate.fails)
        if share <= UNSEEN:
            return ()
        return (
            f"A failure region may have been missed: in {share:.0%} of all directions, no "
            f"simulation lies as far out as the failure found ({beta:.1f} standard deviations). "
            "The interval does not cover such a region. The method auto searches for one.",
        )


@dataclass(frozen=True)
class Stopping:
    name: StoppingName
    tolerance: float
    threshold: float = 0.998
    """Of Tong's rule: the share of the samples that must have the right sign."""

    @property
    def reach(self) -> float:
        """The U up to which a pass must look at samples."""
        if self.name == "tong":
            return float(ndtri(self._controls[-1])) + 2 * U_STEP
        return 6.0 if self.name == "all-correct" else 4.0

    @property
    def sampling_tolerance(self) -> float:
        """The interval rule shares the tolerance between the samples and the surrogate."""
        return self.tolerance / 2**0.5 if self.name == "interval" else self.tolerance

    def met(self, found: Pass) -> bool:
        lower, upper = found.bounds
        # Once no U is below 2, only crashes can hold the bounds apart, and learning cannot help.
        settled = found.least_u >= LEAST_U
        match self.name:
            case "min-u":  # Echard et al. (2011)
                return settled
            case "all-correct":  # P(C) = ∏ Φ(U), which is 1 - Σ Φ(-U) to 0.00005 at this level
                return 1 - found.wrong_samples >= ALL_CORRECT
            case "tong":  # Tong et al. (2019), Eq. 20
                steps = np.ceil(ndtri(self._controls) / U_STEP).astype(int)
                sure = found.count - np.append(0, np.cumsum(found.u_counts))[steps]
                return bool(np.any(sure * self._controls >= self.threshold * found.count))
            case "bounds":  # Yang et al. (2020), Eq. 26: plausibility against belief
                return settled or upper - lower < GAP * upper
            case "interval":
                width = intervals.half_width(found.pf, found.bounds)
                return settled or width <= self.sampling_tolerance

    def slack(self, found: Pass) -> float:
        """The error in Pf that the rule has let pass, beyond what the surrogate admits to.

        Tong's rule can hold before the surrogate has seen enough to know its own error. All that
        is known then is the share of wrong signs that the rule allows.
        """
        if not self._is_lax(found) or found.least_u >= LEAST_U:
            return 0.0
        weight = found.pf * found.count / found.failing_samples if found.failing_samples else 1.0
        return (1 - self.threshold) * weight

    def warnings(self, found: Pass) -> tuple[str, ...]:
        if not self._is_lax(found):
            return ()
        return (
            f"Tong's stopping rule lets {1 - self.threshold:.2%} of the samples have the wrong "
            f"sign, and only {found.failing_samples / found.count:.2%} of them fail, so it can "
            'stop too early. Raise method.threshold, or set method.stopping = "min-u".',
        )

    def _is_lax(self, found: Pass) -> bool:
        allowed = (1 - self.threshold) * found.count
        return self.name == "tong" and found.failing_samples < 5 * allowed

    @property
    def _controls(self) -> Floats:
        return np.linspace(self.threshold, 1, CONTROLS, endpoint=False)
