"""FORM: replace each limit state by its tangent plane at the design point.

Three other methods begin with the same search for a system's design points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from distrel.arrays import Floats
from distrel.files.settings import Count, Number
from distrel.methods.base import Method, Options, Verdict
from distrel.methods.direct.base import DirectMethod
from distrel.sampling.estimate import Estimate, Region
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
CAVEAT = "The search finds one design point a limit state. Any further failure region is missed."
Wedge: TypeAlias = tuple[Floats, Floats]
"""A cut set `(alpha, beta)`, (m, d) and (m,). It fails where all `alpha @ u >= beta`."""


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


class Form(DirectMethod):
    options_type = SearchOptions
    default_max_calls = 5000

    def steps(self) -> Steps[Verdict]:
        found = yield from find_design_points(self)
        if found.setbacks:
            return self.give_up(*found.setbacks)
        return self.answer(found, [(t.alpha, t.beta) for t in found.tangents.values()])

    def answer(self, found: DesignPoints, planes: list[Wedge], *warnings: str) -> Verdict:
        """Set the estimate from the planes that stand for each cut set."""
        if len(self.crashes):
            nearest = np.linalg.norm(self.crashes, axis=1).min()
            crashes = (
                f"The model gave no result at {len(self.crashes)} points, the nearest "
                f"{nearest:.2f} standard deviations out. Only a sampling method can weigh them."
            )
            beta = np.linalg.norm(found.centres, axis=1).min()
            if self.study.on_error == "failure" and nearest < beta:
                return self.give_up(crashes, reason="failed_simulations")
            warnings += (crashes,)
        own, parts = union(planes)
        pf, names = min(float(parts.sum()), 1.0), self.system.names
        if not pf > 0:
            return self.give_up("The tangent planes at the design point enclose no failure region.")
        points = np.array([tangent.u for tangent in found.tangents.values()])
        self.estimate = Estimate(
            pf,
            warnings=(CAVEAT, *found.warnings, *warnings),
            regions=found.regions(points, parts / pf, names),
            shares={
                name: min(float(own @ [i in members for members in found.tangents]) / pf, 1.0)
                for i, name in enumerate(names)
            },
        )
        return Verdict(True, "design_point")


def union(cut_sets: Sequence[Wedge]) -> tuple[Floats, Floats]:
    """Each cut set's own probability, and its part of the union's, overlaps shared equally.

    One plane alone is exact. Otherwise the quasi-Monte Carlo error is about 0.1% at any depth.
    """
    ranks = qmc.Sobol(cut_sets[0][0].shape[1], rng=0).random_base2(14).clip(1e-12, 1 - 1e-12)
    own, parts = [], []
    for cut_set in cut_sets:
        u, weights = _inside(cut_set, ranks)
        failing = sum((u @ alpha.T >= beta - 1e-9).all(axis=1) for alpha, beta in cut_sets)
        own.append(weights.mean())
        parts.append(np.mean(weights / np.maximum(failing, 1)))
    return np.array(own), np.array(parts)


def _inside(cut_set: Wedge, ranks: Floats) -> tuple[Floats, Floats]:
    """Weighted points in the cut set: each plane in turn truncates one coordinate (Genz, 1992)."""
    order = np.argsort(-cut_set[1])
    alpha, beta = cut_set[0][order], cut_set[1][order]
    axes, r = np.linalg.qr(alpha.T, mode="complete")
    y, weights = ndtri(ranks), np.ones(len(ranks))
    for j in np.flatnonzero(np.abs(r.diagonal()) > 0.05):
        chance = ndtr((y[:, :j] @ r[:j, j] - beta[j]) / abs(r[j, j]))
        y[:, j] = -np.sign(r[j, j]) * ndtri(np.maximum(ranks[:, j] * chance, 1e-300))
        weights *= chance
    # Planes that add no new direction can only be tested.
    return y @ axes.T, weights * (y @ r >= beta - 1e-9).all(axis=1)
