"""What samples around design points reach, and how to look at the rest of the space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, softmax

from distrel.arrays import Floats, Integers, Mask
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import unit
from distrel.sampling.population import fingerprint


def owner(u: Floats, centres: Floats) -> Integers:
    """The nearest centre of each point, or -1 where the origin is nearer than any.

    There, a unit Gaussian at a centre draws fewer samples than plain Monte Carlo would.
    """
    advantage = u @ centres.T - np.sum(centres**2, axis=1) / 2
    return np.where(advantage.max(axis=1) >= 0, advantage.argmax(axis=1), -1)


def wide_root(centres: Floats) -> Floats:
    """Of a Gaussian at the origin whose samples reach as far as the nearest centre."""
    dimension = centres.shape[1]
    return np.asarray(np.eye(dimension) * np.sqrt(1 + np.sum(centres**2, axis=1).min() / dimension))


def unseen_share(simulated: Floats, beta: float, fails: Callable[[Floats], Mask]) -> float:
    """The share of directions in which a plane at distance `beta` could hide a failure region.

    No simulated point lies beyond such a plane, and failure is not expected at its foot.
    """
    directions = unit(np.random.default_rng(0).standard_normal((2000, simulated.shape[1])))
    unseen = (directions @ simulated.T).max(axis=1) < beta
    return float(np.mean(unseen & ~fails(beta * directions)))


def unseen_probability(known: Floats, rng: np.random.Generator) -> float:
    """The probability of the largest half-space that holds none of the known points."""
    directions = unit(rng.standard_normal((200, known.shape[1])))
    for step in np.geomspace(0.3, 0.003, 150):
        nearest = softmax(directions @ known.T / step, axis=1) @ known
        directions = unit(directions - step * unit(nearest))
    return float(ndtr(-(directions @ known.T).max(axis=1).min()))


@dataclass(frozen=True, eq=False)
class Elsewhere:
    """A wide density whose weights count only the points that no centre owns."""

    centres: Floats

    @property
    def dimension(self) -> int:
        return int(self.centres.shape[1])

    @property
    def key(self) -> str:
        return fingerprint("elsewhere", self.centres)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self._wide.sample(count, rng)

    def weights(self, u: Floats) -> Floats:
        return np.where(owner(u, self.centres) < 0, self._wide.weights(u), 0.0)

    @cached_property
    def _wide(self) -> Mixture:
        return Mixture(np.zeros((1, self.dimension)), np.ones(1), wide_root(self.centres)[None])
