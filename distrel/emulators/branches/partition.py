"""Find the most probable division of training points into branches.

The probability of the data and a division is the product, over the branches, of the evidence for
its own points and the chance that it passes above the rest. For a step, the chance that a smooth
gate divides the points so takes the place of the second. Starts come from the last division
and from fitting the least of a few planes (Magnani and Boyd 2009); points then move singly.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from distrel.arrays import Floats, Integers, Mask
from distrel.emulators.branches.emulator import STEP, Branching
from distrel.emulators.branches.experts import LEVEL, Experts
from distrel.emulators.classifier import hidden_process

MOST_BRANCHES = 8
_PLANE_STARTS = 12
_SWEEPS = 6


def partition(
    x: Floats,
    y: Floats,
    kind: int,
    last: Branching | None,
    thorough: bool,
    to_beat: float,
    rng: np.random.Generator,
) -> tuple[Branching, float]:
    """The best division found, and minus its log probability. It may have a single branch.

    That loss need not be exact where it exceeds `to_beat`.
    """
    experts = Experts(x, (kind or 1) * y)
    known = np.array(last.labels[: len(y)] if last else [0] * len(y))
    known = np.r_[known, np.full(len(y) - len(known), -1)]
    if kind == STEP:
        loss, labels = _step(experts, known, thorough, to_beat)
    else:
        loss, labels = _kinks(experts, known, thorough, rng)
    return Branching(kind, tuple(labels.tolist())), loss


def _step(
    experts: Experts, known: Integers, thorough: bool, to_beat: float
) -> tuple[float, Integers]:
    x, y, starts = experts.x, experts.y, [known]
    if thorough:
        # Cut at the widest gap in the values, and in what a plane leaves of them.
        terms = np.column_stack([np.ones(len(x)), x])
        for values in (y, y - terms @ np.linalg.lstsq(terms, y)[0]):
            ordered = np.sort(values)
            starts.append((values > ordered[np.argmax(np.diff(ordered))]).astype(int))
        starts += [(values > 0).astype(int), _planes(x, y, 2, np.random.default_rng(len(y)))]
    found = [_improve(experts, start, bounded=False) for start in starts]
    loss, labels = min(found, key=lambda each: each[0])
    if not labels.max() or loss > to_beat:
        return np.inf, labels
    return loss - hidden_process(x, 0.5 - labels, y)[1], labels


def _kinks(
    experts: Experts, known: Integers, thorough: bool, rng: np.random.Generator
) -> tuple[float, Integers]:
    best = _improve(experts, known)
    count = int(best[1].max()) + 1
    starts = [_peel(experts, best[1])]
    if thorough:
        counts = {max(count, 2), count + 1, int(rng.integers(2, 5))}
        starts += [
            _planes(experts.x, experts.y, k, rng) for k in sorted(counts) if k <= MOST_BRANCHES
        ]
    best = min([best, *(_improve(experts, start) for start in starts)], key=lambda found: found[0])
    # Without one of its branches, whose points the others then share out.
    labels = best[1]
    dropped = np.argsort(np.bincount(labels))[: 0 if not labels.max() else 4 if thorough else 1]
    fewer = [_improve(experts, np.where(labels == k, -1, labels)) for k in dropped]
    return min([best, *fewer], key=lambda found: found[0])


def _improve(experts: Experts, labels: Integers, bounded: bool = True) -> tuple[float, Integers]:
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
            if bounded and loss < best[0]:  # the bounds can only add to it
                loss -= sum(experts.bounds(own).log_chance for own in branches)
            best = min(best, (loss, labels), key=lambda found: found[0])
        labels = np.argmax([_claim(experts, own, bounded) for own in branches], axis=0)
    return best


def _claim(experts: Experts, own: Mask, bounded: bool) -> Floats:
    """The log odds that a branch passes through each point rather than above it."""
    expert = experts.expert(own)
    t = np.clip((expert.mean - experts.y) / expert.std, -1e4, 1e4)
    return np.asarray(-0.5 * t**2 - np.log(expert.std) - bounded * log_ndtr(t))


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
