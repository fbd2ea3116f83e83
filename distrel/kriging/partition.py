"""Find the most probable division of training points into branches.

The probability of the data and a division is the product, over the branches, of the evidence for
its own points and the chance that it passes above the rest. Starts come from the last division
and from fitting the least of a few planes (Magnani and Boyd 2009); points then move singly.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from distrel.arrays import Floats, Integers
from distrel.kriging.branched import Branching
from distrel.kriging.experts import LEVEL, Experts

MOST_BRANCHES = 8
_PLANE_STARTS = 12
_SWEEPS = 6


def partition(
    x: Floats,
    y: Floats,
    sign: int,
    last: Branching | None,
    thorough: bool,
    rng: np.random.Generator,
) -> tuple[Branching, float]:
    """The best division found, and minus its log probability. It may have a single branch."""
    experts = Experts(x, sign * y)
    known = np.array(last.labels[: len(y)] if last else [0] * len(y))
    best = _improve(experts, np.r_[known, np.full(len(y) - len(known), -1)])
    count = int(best[1].max()) + 1
    starts = [_peel(experts, best[1])]
    if thorough:
        counts = {max(count, 2), count + 1, int(rng.integers(2, 5))}
        starts += [_planes(x, sign * y, k, rng) for k in sorted(counts) if k <= MOST_BRANCHES]
    best = min([best, *(_improve(experts, start) for start in starts)], key=lambda found: found[0])
    # Without one of its branches, whose points the others then share out.
    labels = best[1]
    dropped = np.argsort(np.bincount(labels))[: 0 if not labels.max() else 4 if thorough else 1]
    fewer = [_improve(experts, np.where(labels == k, -1, labels)) for k in dropped]
    loss, labels = min([best, *fewer], key=lambda found: found[0])
    return Branching(sign, tuple(labels.tolist())), loss


def _improve(experts: Experts, labels: Integers) -> tuple[float, Integers]:
    """Move points to the branch that explains them best. A label of -1 is a point without one."""
    best, seen = (np.inf, labels), set()
    for _ in range(_SWEEPS):
        branches = [labels == k for k in np.unique(labels[labels >= 0])]
        if labels.min() >= 0:
            labels = np.argmax(branches, axis=0)
            if labels.tobytes() in seen:
                break
            seen.add(labels.tobytes())
            loss = -sum(experts.expert(own).log_evidence for own in branches)
            if loss < best[0]:  # the bounds can only add to it
                loss -= sum(experts.bounds(own).log_chance for own in branches)
                best = min(best, (loss, labels), key=lambda found: found[0])
        labels = np.argmax([_claim(experts, own) for own in branches], axis=0)
    return best


def _claim(experts: Experts, own: np.ndarray) -> Floats:
    """The log odds that a branch passes through each point rather than above it."""
    expert = experts.expert(own)
    t = np.clip((expert.mean - experts.y) / expert.std, -1e4, 1e4)
    return np.asarray(-0.5 * t**2 - np.log(expert.std) - log_ndtr(t))


def _peel(experts: Experts, labels: Integers) -> Integers:
    """Give a new branch to the point that lies farthest below its own."""
    if labels.max() + 1 >= MOST_BRANCHES:
        return labels
    below = np.zeros(len(labels))
    for k in np.unique(labels):
        expert = experts.expert(labels == k)
        below = np.where(labels == k, (expert.mean - experts.y) / np.sqrt(expert.std), below)
    return np.where(np.arange(len(labels)) == np.argmax(below), labels.max() + 1, labels)


def _planes(x: Floats, y: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Alternate between fitting a plane to each group and giving each point to the lowest plane."""
    terms = np.column_stack([np.full(len(x), 4.0), x])
    seeds = x[rng.integers(len(x), size=_PLANE_STARTS * count)]
    labels = cdist(seeds, x, "sqeuclidean").reshape(_PLANE_STARTS, count, -1).argmin(axis=1)
    for ridge in np.geomspace(1.0, 1e-3, 10):
        weighted = (labels[:, None, None] == np.arange(count)[:, None, None]) * terms.T
        normal = weighted @ terms + ridge * np.eye(terms.shape[1])
        coefficients = np.linalg.solve(normal, (weighted @ (y - LEVEL))[..., None])[..., 0]
        planes = LEVEL + coefficients @ terms.T
        labels = planes.argmin(axis=1)
    misfit = np.sum((planes.min(axis=1) - y) ** 2, axis=1) + 1e-3 * np.sum(coefficients**2, (1, 2))
    return np.asarray(labels[np.argmin(misfit)])
