"""What the methods that work straight on the model have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from distrel.arrays import Floats, Mask, Rng
from distrel.methods.base import Evaluations, Method, Proposal, Request, Study, Verdict
from distrel.sampling import intervals
from distrel.sampling.estimate import Estimate
from distrel.search.stepwise import Replay, Steps


class DirectMethod(Method):
    """Runs the generator `steps`, which a resumed campaign replays from the start.

    So `steps` draws its random numbers from the study's seed, and keeps in `memory` each decision
    that depends on the tolerance, which a resume may change.
    """

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.estimate = Estimate()
        self.crashes = np.empty((0, self.dimension))
        self.replay = Replay(self.steps())

    @abstractmethod
    def steps(self) -> Steps[Verdict]:
        """The algorithm. It keeps `estimate` up to date."""

    def tell(self, evaluations: Evaluations) -> None:
        # Points that were chosen for another purpose would bias a sample, and fit no stencil.
        if not evaluations.reused:
            self.system = evaluations.system
            self.crashes = np.vstack([self.crashes, evaluations.u[evaluations.crashed]])
            self.replay.record(evaluations.u, evaluations.g)

    def ask(self, request: Request) -> Proposal | Verdict:
        points = self.replay.wanted()
        # A stencil or a step of Markov chains is of use only when whole.
        return self.replay.result if points is None else Proposal(points, self.estimate, False)

    def conclude(self, rng: Rng) -> Estimate:
        return self.estimate

    def give_up(self, *warnings: str, reason: str = "no_design_point") -> Verdict:
        self.estimate = Estimate(warnings=warnings)
        return Verdict(False, reason)


class DirectSampler(DirectMethod):
    """A direct method that draws samples until the sampling error meets the tolerance."""

    default_max_calls = 10_000_000
    bulk = True
    _width = np.inf
    """The relative half-width from sampling alone."""

    def blocks(self, size_for: Callable[[int], int], first: int) -> Iterator[int]:
        """The sizes of the blocks of samples: as recorded, and then for as long as some lack.

        `size_for` gives a block's size from the number of samples that lack.
        """
        study, number = self.study, 0
        while True:
            sizes: list[int] = self.memory.setdefault("sizes", [])
            if number == len(sizes):
                drawn = sum(sizes)
                needed = intervals.samples_needed(drawn, self._width, study.tolerance) or first
                if (lacking := (study.population or needed) - drawn) <= 0:
                    return
                sizes.append(size_for(lacking))
            yield sizes[number]
            number += 1

    def report(
        self,
        counted: tuple[float, float],
        possible: tuple[float, float],
        crashed: float,
        count: int,
    ) -> None:
        """Set the estimate. `counted` and `possible` are probabilities with standard errors.

        `possible` includes the crashes, whose probability is `crashed`.
        """
        pf, error = counted
        wider = intervals.weighted(*possible, count)
        interval = intervals.weighted(pf, error, count)[0], wider[1]
        self._width = intervals.half_width(possible[0], wider)
        warnings: tuple[str, ...] = ()
        if len(self.crashes):
            fails = self.study.on_error == "failure"
            warnings += (
                f"The model gave no result at {len(self.crashes)} points. Their region, of "
                f"probability about {crashed:.2g}, "
                + ("counts as failure." if fails else "widens the interval."),
            )
        if not pf > 0:
            warnings += ("No sample has failed, so only the interval's upper end means anything.",)
        elif error > 0.1 * pf:
            warnings += ("The samples are too few for a close estimate: rely on the interval.",)
        self.estimate = Estimate(pf, interval, error / pf if pf > 0 else None, warnings)

    def sampled_verdict(self) -> Verdict:
        pf, interval = self.estimate.pf, self.estimate.interval
        if not pf or interval is None:
            return Verdict(False, "failed_simulations" if len(self.crashes) else "no_failure_found")
        if intervals.half_width(pf, interval) - self._width > self.study.tolerance:
            return Verdict(False, "failed_simulations")
        return Verdict(True, "population" if self.study.population else "tolerance")

    def counted(self, g: Floats) -> Mask:
        """The samples that count towards Pf. Crashes do only if the job says that they fail."""
        crashed = np.isnan(g).any(axis=1)
        return np.where(crashed, self.study.on_error == "failure", self.system.combine(g) <= 0)

    def shares(self, g: Floats, mass: Floats) -> dict[str, float]:
        """Of each limit state, from samples and their parts of Pf."""
        if not mass.any():
            return {}
        return dict(zip(self.system.names, (mass @ (g <= 0) / mass.sum()).tolist(), strict=True))
