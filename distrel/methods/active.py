"""What the methods that learn a Kriging surrogate have in common."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from distrel.arrays import Floats, Rng
from distrel.methods.base import Evaluations, Method, Proposal, Request, Study, Verdict
from distrel.sampling.densities import unseen_probability
from distrel.sampling.designs import latin_hypercube
from distrel.sampling.estimate import Estimate
from distrel.sampling.population import Population
from distrel.sampling.sensitivity import sensitivities
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.passes import Pass
from distrel.surrogate.regions import find_regions


class ActiveMethod(Method):
    """Runs an initial design, then trains a surrogate every round and hands it to `learn`."""

    asynchronous = True
    design_reach = 3.0
    """Of the initial design, in standard deviations."""

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._told: list[Evaluations] = []
        self._surrogate: Surrogate | None = None

    @abstractmethod
    def train(self, rng: Rng) -> Surrogate:
        """A surrogate of all `evaluations`."""

    @abstractmethod
    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        """One round. The surrogate does not know the pending points yet."""

    @abstractmethod
    def finish(self, surrogate: Surrogate, rng: Rng) -> Estimate:
        """The full answer, straight after `learn`. See `described`."""

    def design_size(self) -> int:
        return max(12, self.dimension + 2)

    def design(self, count: int, rng: Rng) -> Floats:
        return latin_hypercube(count, self.dimension, rng, self.design_reach)

    @property
    def evaluations(self) -> Evaluations:
        """Everything told so far, which must not be nothing."""
        if len(self._told) > 1:
            u = np.concatenate([told.u for told in self._told])
            g = np.concatenate([told.g for told in self._told])
            last = self._told[-1]
            outputs = {name: _joined(name, self._told) for name in last.outputs}
            self._told = [Evaluations(u, g, last.system, outputs=outputs)]
        return self._told[0]

    def tell(self, evaluations: Evaluations) -> None:
        self._told.append(evaluations)

    def ask(self, request: Request) -> Proposal | Verdict:
        self._surrogate, size, pending = None, self.design_size(), len(request.pending)
        told = len(self.evaluations.u) if self._told else 0
        sound = told - int(self.evaluations.crashed.sum()) if told else 0
        if told + pending < size:
            # Slots that the design would leave idle cost no time.
            count = -(-(size - told - pending) // request.count) * request.count
            return Proposal(self.design(count, request.rng), Estimate())
        if sound < max(3, size // 2):
            # The design has mostly crashed or is still running. Models tend to work near the mean.
            count = 0 if pending and sound == told else request.count
            return Proposal(request.rng.standard_normal((count, self.dimension)), Estimate())
        self._surrogate = self.train(request.rng)
        return self.learn(self._surrogate, request)

    def conclude(self, rng: Rng) -> Estimate:
        if self._surrogate is None:
            return Estimate(warnings=("Too few simulations have finished to build a surrogate.",))
        return self.finish(self._surrogate, rng)

    def estimate(self, surrogate: Surrogate, found: Pass) -> Estimate:
        """The running estimate that a pass gives."""
        return Estimate(found.pf, found.interval, found.cov, surrogate=surrogate.describe())


def described(
    estimate: Estimate, surrogate: Surrogate, population: Population, found: Pass, rng: Rng
) -> Estimate:
    """The `estimate` of a pass over `population`, with its regions, shares and sensitivities."""
    estimate = replace(estimate, warnings=_crashes(surrogate, found))
    if found.pf <= 0:
        return estimate
    shares = np.minimum(found.by_limit_state / found.pf, 1.0).tolist()
    return replace(
        estimate,
        regions=find_regions(surrogate, found.failing[:, :-1], found.failing[:, -1], rng),
        shares=dict(zip(surrogate.system.names, shares, strict=True)),
        sensitivity=sensitivities(surrogate.space, population, found.failing, surrogate.fails),
    )


def _joined(name: str, told: list[Evaluations]) -> Floats:
    """Simulations that failed before any had worked came without outputs."""
    shape = told[-1].outputs[name].shape[1:]
    return np.concatenate([t.outputs.get(name, np.full((len(t.u), *shape), np.nan)) for t in told])


def _crashes(surrogate: Surrogate, found: Pass) -> tuple[str, ...]:
    if not surrogate.in_region.any():
        return ()
    effect = "counts as failure" if surrogate.target.crash_is_failure else "widens the interval"
    return (
        f"The model gave no result at {surrogate.in_region.sum()} of {len(surrogate.u)} points. "
        f"The region around them, of probability about {found.crash_probability:.2g}, {effect}.",
    )


def without_failure(estimate: Estimate, simulated: Floats, rng: Rng) -> Estimate:
    """The pool bounds only the surrogate's Pf. The model may fail beyond what was `simulated`."""
    upper = max(unseen_probability(simulated, rng), *(estimate.interval or (0.0,)))
    warning = (
        "The surrogate fails nowhere in its pool, but a failure region may have been missed beyond "
        "the simulations, and the interval's upper end allows for one. A larger pool does not "
        "narrow it. The method auto searches for such a region."
    )
    return replace(estimate, interval=(0.0, upper), warnings=(*estimate.warnings, warning))
