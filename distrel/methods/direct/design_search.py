"""The FORM search for a system's design points, with which four methods begin."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from distrel.arrays import Floats
from distrel.files.quantities import Count, Number
from distrel.methods.base import Method, Options
from distrel.sampling.estimate import Region
from distrel.search.first_order import REACH, Setback, Stencil, Tangent, linearise, search
from distrel.search.rechecks import other_start, slopes_hold
from distrel.search.stepwise import Steps, together

COARSE = (0.2, 1.0)
"""The steps of central differences that are tried in turn where small ones mislead."""

SETBACKS: dict[Setback, str] = {
    "remote": f"it found no failure within {REACH:g} standard deviations",
    "flat": "the limit state does not change with the variables",
    "crashed": "the model gave no result at points that it needed",
    "stalled": "no step improved on its last point; use a sampling method, or auto",
    "iterations": "it used up method.iterations",
}


class SearchOptions(Options):
    step: Annotated[Number, Field(gt=0, le=1)] = 1e-3
    """Of the forward differences, in standard deviations."""
    iterations: Annotated[Count, Field(ge=1)] = 50


@dataclass(frozen=True)
class DesignPoints:
    tangents: dict[tuple[int, ...], Tangent]
    """By cut set. Those that are too remote to matter are left out."""
    setbacks: tuple[str, ...]
    """A sentence for each search that did not converge."""
    stencil: Stencil
    """The coarsest that was needed."""

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.stencil.coarse:
            return ()
        return (
            "Small steps gave false slopes, as when a template or the solver rounds numbers, so "
            f"the search took steps of {self.stencil.step:g} standard deviations. The design "
            "point is rough: write more digits if you can.",
        )

    @property
    def centres(self) -> Floats:
        """The most likely failing point of each cut set: the origin, if that fails."""
        return np.array([t.u * (t.beta.max() > 0) for t in self.tangents.values()])

    @property
    def shares(self) -> Floats:
        """Rough ones, good enough to spread samples over the centres."""
        chances = ndtr(-np.linalg.norm(self.centres, axis=1))
        return np.asarray(chances / chances.sum())

    def regions(self, points: Floats, shares: Floats, names: Sequence[str]) -> tuple[Region, ...]:
        """From a point and a share of Pf for each cut set. The largest comes first."""
        regions = (
            Region(tuple(u.tolist()), float(share), tuple(names[i] for i in members))
            for u, share, members in zip(points, shares, self.tangents, strict=True)
        )
        return tuple(sorted(regions, key=lambda region: -region.share))


def find_design_points(method: Method) -> Steps[DesignPoints]:
    """One search a cut set, side by side."""
    options, origin = method.options, np.zeros(method.dimension)
    assert isinstance(options, SearchOptions)
    # A resumed search replays the recorded results, so one that began without checks goes on so.
    rechecked = method.memory.setdefault("rechecked", not method.system.names)
    stencils = [Stencil(options.step), *(Stencil(h, True) for h in COARSE if h >= options.step)]
    outcomes: dict[tuple[int, ...], Tangent | Setback] = {}
    doubted: list[tuple[int, ...]] = []
    for stencil in stencils:
        start = yield from linearise(origin, stencil)
        names, cut_sets = method.system.names, method.system.cut_sets
        doubted = doubted or list(cut_sets)
        searches = [_search(start, c, stencil, options.iterations, rechecked) for c in doubted]
        results = dict(zip(doubted, (yield from together(searches)), strict=True))
        outcomes |= {members: outcome for members, (outcome, _) in results.items()}
        if not (doubted := [members for members, (_, final) in results.items() if not final]):
            break
    tangents = {c: f for c, f in outcomes.items() if isinstance(f, Tangent)}
    setbacks = tuple(
        f"The search for the design point of {' and '.join(names[i] for i in members)} did not "
        f"converge: {SETBACKS[outcome]}."
        for members, outcome in outcomes.items()
        if isinstance(outcome, str) and not (outcome == "remote" and tangents)
    )
    return DesignPoints(tangents, setbacks, stencil)


def _search(
    origin: Tangent, members: tuple[int, ...], stencil: Stencil, iterations: int, rechecked: bool
) -> Steps[tuple[Tangent | Setback, bool]]:
    """The outcome, and whether it stands. If not, a coarser stencil may do better."""
    trail = [origin.of(members)]
    # Where the origin fails, the nearest point of the surface is the nearest safe one.
    sign = -1 if len(members) == 1 and trail[0].g[0] < 0 else 1
    outcome = yield from search(trail, members, sign, stencil, iterations)
    if not rechecked:
        return outcome, True
    if not isinstance(outcome, Tangent) and (
        restart := (yield from other_start(trail, members, sign, stencil))
    ):
        again = yield from search([restart], members, sign, stencil, iterations)
        outcome = again if isinstance(again, Tangent) or outcome == "remote" else outcome
    if isinstance(outcome, str) and outcome in ("flat", "stalled", "crashed"):
        return outcome, outcome == "crashed"
    last = outcome if isinstance(outcome, Tangent) else trail[0]
    return outcome, (yield from slopes_hold(last, members, stencil))
