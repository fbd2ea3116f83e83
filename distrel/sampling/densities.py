"""Sampling densities in standard normal space, and what samples around design points leave out.

Points are (count, dimension).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, softmax

from distrel.arrays import Floats, Integers, Mask, Rng
from distrel.sampling.designs import unit
from distrel.sampling.population import fingerprint

STEPS = 30
"""Of the Markov chains that carry a kernel density (Au and Beck, 1999)."""
ADAPTIVITY = 0.5
"""α: how much wider a kernel grows where the input density is low."""
WIDEST = 2.0
"""Of that factor. Unbounded, one far state scatters samples over tens of standard deviations."""
GUARD = 0.1
"""The share of unit Gaussians. Narrow kernels alone give weights of infinite variance."""


@dataclass(frozen=True)
class StandardNormal:
    """Plain Monte Carlo."""

    dimension: int

    @property
    def key(self) -> str:
        return fingerprint("normal", self.dimension)

    def sample(self, count: int, rng: Rng) -> Floats:
        return rng.standard_normal((count, self.dimension))

    def weights(self, u: Floats) -> Floats:
        return np.ones(len(u))


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture of K Gaussians."""

    centres: Floats
    """(K, dimension)"""
    shares: Floats
    """(K,), adding up to one."""
    roots: Floats | None = None
    """(K, dimension, dimension): each covariance is `root @ root.T`. Without it, the identity."""

    @classmethod
    def around(cls, centres: Floats, shares: Floats | None = None) -> "Mixture":
        """Unit Gaussians at `centres`, in equal shares unless told."""
        shares = np.ones(len(centres)) if shares is None else shares
        return cls(centres, shares / shares.sum())

    @property
    def dimension(self) -> int:
        return int(self.centres.shape[1])

    @property
    def key(self) -> str:
        return fingerprint("mixture", self.centres, self.shares, self.roots)

    def sample(self, count: int, rng: Rng) -> Floats:
        # Two streams, so that a longer sample begins with the shorter one.
        choices = np.random.default_rng(rng.integers(2**63)).random(count)
        component = np.searchsorted(np.cumsum(self.shares)[:-1], choices)
        u = rng.standard_normal((count, self.dimension))
        for k in self._shaped:
            assert self.roots is not None
            rows = np.flatnonzero(component == k)
            u[rows] = u[rows] @ self.roots[k].T
        u += self.centres[component]
        return u

    def weights(self, u: Floats) -> Floats:
        weights = np.empty(len(u))
        for start in range(0, len(u), 4096):
            ratios = self.log_ratios(u[start : start + 4096])
            top = ratios.max(axis=0)
            weights[start : start + 4096] = np.exp(-top) / np.exp(ratios - top).sum(axis=0)
        return weights

    def log_ratios(self, u: Floats) -> Floats:
        """Log of each component's share times density, over the standard normal: (K, count)."""
        ratios = self.centres @ u.T - 0.5 * np.sum(self.centres**2, axis=1, keepdims=True)
        if self._shaped:
            columns = np.ascontiguousarray(u.T)
            norms = np.einsum("ij,ij->j", columns, columns)
            for k, (inverse, log_det) in self._shaped.items():
                white = inverse @ (columns - self.centres[k][:, None])
                ratios[k] = 0.5 * (norms - np.einsum("ij,ij->j", white, white)) - log_det
        return np.asarray(ratios + np.log(np.maximum(self.shares, 1e-300))[:, None])

    @cached_property
    def _shaped(self) -> dict[int, tuple[Floats, float]]:
        """The inverse root and the log determinant of each component that needs them."""
        identity = np.eye(self.dimension)
        return {
            k: (np.linalg.inv(root), float(np.linalg.slogdet(root)[1]))
            for k, root in enumerate([] if self.roots is None else self.roots)
            if not np.array_equal(root, identity)
        }


def walk(u: Floats, failed: Callable[[Floats], Mask], rng: Rng) -> Floats:
    """Metropolis chains from the failing points `u`, whose target is the normal density there."""
    for _ in range(STEPS):
        proposed = u + rng.standard_normal(u.shape) / np.sqrt(u.shape[1])
        log_ratio = np.sum(u**2 - proposed**2, axis=1) / 2
        accepted = failed(proposed) & (-rng.exponential(size=len(u)) < log_ratio)
        u = np.where(accepted[:, None], proposed, u)
    return u


def adaptive_kernels(states: Floats) -> Mixture:
    """Zhang et al. (2022), Eqs. 5 to 8: a Gaussian at each state, with the states' covariance."""
    count, dimension = states.shape
    window = len(np.unique(states, axis=0)) ** (-1 / (dimension + 4))
    log_density = -np.sum(states**2, axis=1) / 2
    widths = window * np.minimum(np.exp(ADAPTIVITY * (log_density.mean() - log_density)), WIDEST)
    centred, identity = states - states.mean(axis=0), np.eye(dimension)
    root = np.linalg.cholesky(centred.T @ centred / count + 1e-4 * identity)
    return Mixture(
        np.vstack([states, states]),
        np.repeat([1 - GUARD, GUARD], count) / count,
        np.concatenate([widths[:, None, None] * root, np.tile(identity, (count, 1, 1))]),
    )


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


def unseen_probability(known: Floats, rng: Rng) -> float:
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

    def sample(self, count: int, rng: Rng) -> Floats:
        return self._wide.sample(count, rng)

    def weights(self, u: Floats) -> Floats:
        return np.where(owner(u, self.centres) < 0, self._wide.weights(u), 0.0)

    @cached_property
    def _wide(self) -> Mixture:
        return Mixture(np.zeros((1, self.dimension)), np.ones(1), wide_root(self.centres)[None])
