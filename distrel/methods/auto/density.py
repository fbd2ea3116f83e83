"""An importance density for wherever the surrogate might fail.

A Gaussian mixture is fitted, as in the cross-entropy method (Kurtz and Song 2013), to

    q*(u) ∝ φ(u) Φ(-μ(u) / sqrt((caution σ(u))² + noise²))

A sampler that follows only its own samples loses regions. So the mixture is defensive (Hesterberg
1995): it also has components at the design points of every cut set, and wide ones about the origin.
Its shares and sizes change the variance of an estimate and not its mean. They are tuned.

A rare state in the middle of a discrete list is a thin slab of standard normal space, which neither
a gradient nor a sample finds. So each gets a component of its own: at the design point within the
slab, and as thin as the slab is.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from distrel.arrays import Floats, Mask, Rng
from distrel.methods.auto.tuning import FARTHEST_SCORE, TUNING
from distrel.problem.space import Space
from distrel.problem.states import State, in_state, listed_states
from distrel.sampling.cross_entropy import blend
from distrel.sampling.densities import Mixture
from distrel.sampling.designs import unit, weighted_kmeans
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.regions import descend, distinct

_ADAPTING_SAMPLES = 2500
_ELITE = 250
_ADAPTATIONS = 6
_FARTHEST = 12.0
_STEP = 1e-4


@dataclass(frozen=True)
class Sample:
    """The samples that might fail, of those drawn, with their predictions."""

    u: Floats
    mass: Floats
    """Each one's probability: its importance weight over the number drawn."""
    mean: Floats
    std: Floats
    noise: Floats
    crash: Floats
    plausibility: Floats
    """A cautious chance that the system fails there."""


def draw(surrogate: Surrogate, density: Mixture, count: int, rng: Rng) -> Sample:
    """Draw `count` samples, and keep those within six deviations of failing or crashing."""
    u = density.sample(count, rng)
    mean, std = surrogate.predict(u)
    crash = surrogate.crash_chance(u, mean)
    noise = surrogate.noise(u)
    certainty = surrogate.target.margin(mean / np.hypot(TUNING.caution * std, noise))
    rows = np.flatnonzero((certainty < 6.0) | (crash > 0))
    plausibility = np.maximum(ndtr(-certainty[rows]), crash[rows] > 0)
    mass = density.weights(u[rows]) / count
    return Sample(u[rows], mass, mean[rows], std[rows], noise[rows], crash[rows], plausibility)


def predicted(surrogate: Surrogate, sample: Sample) -> Sample:
    """The same samples under another surrogate."""
    mean, std = surrogate.predict(sample.u)
    return replace(sample, mean=mean, std=std)


def design_points(surrogate: Surrogate, earlier: Floats, rng: Rng) -> Floats:
    """The design points of every cut set that could matter, nearest first."""
    dimension, found = surrogate.space.dimension, []
    known = surrogate.mean(surrogate.u)
    for members in surrogate.system.cut_sets:
        lowest = np.argsort(known[:, list(members)].max(axis=1))[:24]
        starts = [
            earlier,
            surrogate.u[rng.permutation(lowest)[:6]],
            4.0 * unit(rng.standard_normal((4, dimension))),
        ]
        found.append(descend(surrogate, members, np.concatenate(starts), steps=8))
    points = np.concatenate(found)
    points = points[distinct(points, 0.7)][: TUNING.most_design_points]
    squares = np.sum(points**2, axis=1)
    return np.asarray(points[squares < min(squares.min(initial=np.inf) + 24.0, _FARTHEST**2)])


def adapt(surrogate: Surrogate, anchors: Floats, hints: Floats, rng: Rng) -> tuple[Mixture, Floats]:
    """The density, and the centres to pass as `hints` next time. `anchors` are design points."""
    density = _blend(Mixture.around(hints) if len(hints) else None, anchors)
    centres = hints[:0]
    for step in range(_ADAPTATIONS):
        sample = draw(surrogate, density, _ADAPTING_SAMPLES, rng)
        u = sample.u
        weights: Floats = sample.mass * sample.plausibility
        if missed := len(anchors) and len(u) < _ELITE / 2:
            u, weights = _nearest_to_failure(surrogate, density, rng)
        if not weights.sum() > 0:
            break
        fitted = _fit(u, _tempered(weights), rng)
        density, centres = _blend(fitted, anchors), fitted.centres
        if not missed and _effective(weights) > (150 if step == 0 else 60) + 3 * centres.shape[1]:
            break
    return with_rare_states(density, surrogate, anchors), centres


def _nearest_to_failure(surrogate: Surrogate, density: Mixture, rng: Rng) -> tuple[Floats, Floats]:
    """The samples of lowest margin and their weights: an intermediate level of the method.

    Among many variables, samples around a design point can miss failure, as they lie on a shell.
    """
    u = density.sample(_ADAPTING_SAMPLES, rng)
    u = u[np.argsort(surrogate.depth(u))[:_ELITE]]
    return u, density.weights(u)


def _effective(weights: Floats) -> float:
    """The effective sample size, (Σ w)² / Σ w²."""
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def _tempered(weights: Floats) -> Floats:
    """Flattened until a few lucky samples no longer decide the fit."""
    weights = weights / weights.max()
    for _ in range(12):
        if _effective(weights) >= min(30, len(weights) / 4):
            break
        weights = weights**0.7
    return np.asarray(weights / weights.sum())


def _fit(u: Floats, weights: Floats, rng: Rng) -> Mixture:
    dimension = u.shape[1]
    u, weights = u[weights > 1e-4 * weights.max()], weights[weights > 1e-4 * weights.max()]
    clusters = int(np.clip(_effective(weights) / (4 * dimension + 4), 1, TUNING.most_components))
    labels = weighted_kmeans(u, weights, clusters, rng, iterations=4)
    centres, roots = [], []
    for label in range(labels.max() + 1):
        members, w = u[labels == label], weights[labels == label]
        centres.append(w @ members / w.sum())
        offsets = members - centres[-1]
        # Somewhat wider than the target, by a factor that does not compound over the variables.
        scatter = (1.0 + 0.6 / dimension) * (offsets.T * w) @ offsets / w.sum()
        # A covariance has d²/2 entries to learn; with fewer samples it stays near a sphere.
        trust = 1.0 / (1.0 + (2 + dimension**2 / 2) / _effective(w))
        common = _common_variance(scatter, _effective(w)) * np.eye(dimension)
        roots.append(np.linalg.cholesky(trust * scatter + (1 - trust) * common))
    shares = np.bincount(labels, weights)
    return Mixture(np.array(centres), shares / shares.sum(), np.array(roots))


def _common_variance(scatter: Floats, samples: float) -> float:
    """The variance towards which a covariance is shrunk (after Ledoit and Wolf 2004).

    It is the median of the variables' own, since a boundary narrows only a few of them. Their d n
    numbers must outweigh 200 at the value 1, so that it stays near that among few variables.
    """
    numbers = (len(scatter) - 1) * (samples - 1)
    return float((numbers * np.median(scatter.diagonal()) + 200) / (numbers + 200))


def _blend(fitted: Mixture | None, anchors: Floats) -> Mixture:
    """The fitted components, with the safeguards that keep the weights bounded."""
    dimension = anchors.shape[1]
    parts, reach = [], 5.0
    if len(anchors):
        distances = np.linalg.norm(anchors, axis=1)
        parts.append((0.25, Mixture.around(anchors, np.exp(0.5 * log_ndtr(-distances)))))
        reach = float(distances.min()) + 1.0
    if fitted is not None:
        parts += [(0.45, fitted), (0.15, Mixture.around(fitted.centres, np.sqrt(fitted.shares)))]
    spreads = np.sqrt(1.0 + np.array([0.0, 0.4, 1.0]) * reach**2 / dimension)
    roots = spreads[:, None, None] * np.eye(dimension)
    return blend(*parts, (0.15, Mixture(np.zeros((3, dimension)), np.r_[0.25, 0.25, 0.5], roots)))


def with_rare_states(density: Mixture, surrogate: Surrogate, anchors: Floats) -> Mixture:
    """The density, with a quarter of its samples moved to the rare states in which it may fail."""
    space, found = surrogate.space, []
    starts = np.vstack([anchors[:1], np.zeros(space.dimension)])
    for state in _rare(space):
        held = np.arange(space.dimension) == state.column
        for cut_set in surrogate.system.cut_sets:
            ends = descend(surrogate, cut_set, in_state(space, state, starts), steps=8)
            for u in ends[np.argsort(np.linalg.norm(ends, axis=1))[:1]]:
                share = state.probability * ndtr(-np.linalg.norm(u[~held]).clip(max=FARTHEST_SCORE))
                found.append((np.sqrt(share), u, _root(space, state, u)))
    if not found:
        return density
    found = sorted(found, key=lambda each: -each[0])[: TUNING.most_design_points]
    shares, centres, roots = map(np.array, zip(*found, strict=True))
    return blend((0.75, density), (0.25, Mixture(centres, shares / shares.sum(), roots)))


def in_rare_state(space: Space, u: Floats) -> Mask:
    x = space.to_physical(u) if _rare(space) else u
    return np.asarray(sum((x[:, s.column] == s.value for s in _rare(space)), np.zeros(len(u))) > 0)


def _rare(space: Space) -> list[State]:
    return [state for state in listed_states(space) if state.probability < TUNING.rare_state]


def _root(space: Space, state: State, u: Floats) -> Floats:
    """Of a covariance that is the identity along the slab, whose width is probability / φ(z)."""
    identity = np.eye(len(u))
    z = space.dependence.dependent(np.vstack([u, u + _STEP * identity]))[:, state.column]
    normal = (z[1:] - z[0]) / _STEP
    slope = np.linalg.norm(normal)
    width = state.probability * np.sqrt(2 * np.pi) * np.exp(z[0] ** 2 / 2) / slope
    return np.asarray(identity - (1 - min(width / 2, 1.0)) * np.outer(normal, normal) / slope**2)
