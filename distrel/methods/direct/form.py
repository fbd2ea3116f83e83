"""FORM: replace each limit state by its tangent plane at the design point."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from distrel.arrays import Floats
from distrel.methods.base import Verdict
from distrel.methods.direct.base import DirectMethod
from distrel.methods.direct.design_search import DesignPoints, SearchOptions, find_design_points
from distrel.sampling.estimate import Estimate
from distrel.search.stepwise import Steps

CAVEAT = "The search finds one design point a limit state. Any further failure region is missed."
Wedge: TypeAlias = tuple[Floats, Floats]
"""A cut set `(alpha, beta)`, (m, d) and (m,). It fails where all `alpha @ u >= beta`."""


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
