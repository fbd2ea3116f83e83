"""Tell failed runs that are gaps among good ones from those that fill a region.

Each is tried again a short step away, which also gives what the lost run was to give. If that
works, it was a gap, and the surrogate fills it. Several in a row that fail have found a region.
Points `w` are in the directions that the model sees. The constants are tuned.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from distrel.arrays import Floats, Mask
from distrel.sampling.designs import unit
from distrel.surrogate.crashes import is_one_region

STEP = 0.15
"""In standard deviations."""
BESIDE = 1.2 * STEP
_IN_A_ROW = (4, 8)
"""One more for each gap met before, as chance then makes long rows too."""
_NEIGHBOURS = 4
"""A failed run belongs to a region that has a point among so many of its nearest."""
_AT_ONCE = 2
"""While no gap is known: a design that half fails has more likely met a region."""


@dataclass(frozen=True)
class FailedRuns:
    gaps: Mask
    untried: list[int]
    """Those to try again, from the end of the longest row. Until then they count as a region."""

    @classmethod
    def sort(cls, w: Floats, crashed: Mask) -> "FailedRuns":
        gaps, rows = np.zeros(len(w), dtype=bool), np.flatnonzero(crashed)
        if not len(rows) or crashed.all():
            return cls(gaps, [])
        distances = cdist(w[rows], w)
        groups = connected_components(distances[:, rows] < BESIDE)[1]
        sizes = np.bincount(groups)[groups]
        beside = np.where((distances < BESIDE) & ~crashed, np.arange(len(w)), len(w)).min(axis=1)
        region, met = np.zeros(len(rows), dtype=bool), 0
        for group in dict.fromkeys(groups):
            # The edge of a region is probed from both sides, so its first points must decide.
            needed = min(_IN_A_ROW[0] + met, _IN_A_ROW[1])
            first = np.flatnonzero(groups == group)[:needed]
            region[groups == group] = len(first) == needed and beside[first].min() > rows[first[-1]]
            met += int(beside[first].min() < len(w))
        touching = np.isin(groups, groups[beside < len(w)])
        if region.any() and is_one_region(w, crashed):
            return cls(gaps, [])
        nearest = np.argsort(distances, axis=1)[:, : _NEIGHBOURS + 1]
        while (more := np.isin(nearest, rows[region]).any(axis=1) & ~region).any():
            region |= more
        gaps[rows] = touching & ~region
        ends = [i for i in range(len(rows)) if groups[i] not in groups[i + 1 :]]
        untried = sorted((i for i in ends if not (touching | region)[i]), key=lambda i: -sizes[i])
        return cls(gaps, rows[untried[: None if gaps.any() else _AT_ONCE]].tolist())


def step_aside(w: Floats, crashed: Mask, row: int, free: Floats) -> Floats:
    """Away from the good runs, and so into a region if there is one. It keeps to `free`, which
    projects on the directions in which a small step is another simulation."""
    sound = w[~crashed]
    nearest = sound[np.argsort(cdist(w[[row]], sound)[0])[:_NEIGHBOURS]]
    away = unit(w[row] - nearest.mean(axis=0)) + unit(w[row] - sound.mean(axis=0)) + 1e-6
    return STEP * unit(free @ away)
