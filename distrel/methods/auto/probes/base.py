"""A probe spends a few simulations on testing something that the surrogate takes for granted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from distrel.arrays import Floats, Mask, Rng
from distrel.methods.auto.budget import ErrorBudget
from distrel.methods.auto.density import Sample
from distrel.methods.auto.sporadic import SporadicFailures
from distrel.methods.auto.tuning import NEGLIGIBLE, TUNING
from distrel.sampling.densities import Mixture
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs


@dataclass(frozen=True)
class RoundState:
    """What a round knows when it chooses its points."""

    surrogate: Surrogate
    inputs: ModelInputs
    budget: ErrorBudget
    error: float
    """The surrogate's, relative to Pf."""
    tolerance: float
    met: bool
    """Whether only the probes still keep the campaign going."""
    doubted: list[int]
    """The emulators whose errors could change Pf."""
    anchors: Floats
    density: Mixture
    sample: Sample
    pending: Floats
    """The points under way, and those that this round has chosen."""
    spent: Mapping[str, int]
    """How many simulations each probe has had."""
    rng: Rng
    sporadic: SporadicFailures | None = None
    ahead: bool = False
    """The batch has places to spare. Probes then test now what a later round might ask for."""

    @property
    def roughly_known(self) -> bool:
        return self.error < max(TUNING.roughly_known, self.tolerance)

    @property
    def settled(self) -> bool:
        """The boundary will move little more, so that what lies beside it can be tested."""
        return self.error < 2 * self.tolerance and self.budget.pf >= NEGLIGIBLE

    @property
    def leniency(self) -> float:
        """The factor on how much a probe may leave untested."""
        return TUNING.leniency_ahead if self.ahead else 1.0

    @property
    def matters(self) -> float:
        """The probability that the tolerance stands for."""
        return self.tolerance * self.budget.pf

    @property
    def known(self) -> Floats:
        return np.concatenate([self.surrogate.u, self.pending])

    @property
    def nothing(self) -> Floats:
        return self.pending[:0]

    def works(self, u: Floats) -> Mask:
        return self.surrogate.crash_chance(u, self.surrogate.mean(u)) < 0.5

    def distances(self, u: Floats, others: Floats) -> Floats:
        """Between the points, in the directions that the model sees."""
        return np.asarray(cdist(self.inputs.part(u), self.inputs.part(others)))

    def is_new(self, u: Floats) -> Mask:
        """With discrete variables, different points can be the same simulation."""
        if not self.surrogate.space.discrete or not self.surrogate.emulators:
            return np.ones(len(u), dtype=bool)
        x = self.surrogate.inputs(np.vstack([self.known, u]))[0]
        return np.isin(np.arange(len(x)), np.unique(x, axis=0, return_index=True)[1])[
            len(x) - len(u) :
        ]

    def gaps(self, u: Floats) -> Floats:
        """The distance from each point to the nearest simulation."""
        return np.asarray(self.distances(u, self.known).min(axis=1))


@dataclass(frozen=True)
class Probe:
    name: str
    find: Callable[[RoundState, int], Floats]
    """Up to so many points, or none if the probe is not called for."""
    ration: Callable[[RoundState], int]
    """The most simulations that it may have in a campaign."""
    explores: bool = True
    """It looks for surprises, and so can wait until the known failure modes are learnt."""
