"""Importance sampling on the model itself, around the design points that FORM finds."""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats, Rng
from distrel.methods.base import Proposal, Request, Study, Verdict
from distrel.methods.direct.base import DirectSampler
from distrel.methods.direct.form import DesignPoints, SearchOptions, find_design_points
from distrel.sampling.densities import Mixture, owner, wide_root
from distrel.sampling.estimate import Estimate
from distrel.sampling.sensitivity import sample_sensitivities
from distrel.search.stepwise import Steps

FIRST_BLOCK = 1000
LARGEST_BLOCK = 500_000
GUARD = 0.25
"""The share of samples from a wide Gaussian, which bounds the weights and finds other regions."""


class ImportanceSampling(DirectSampler):
    options_type = SearchOptions

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._found: DesignPoints | None = None
        self._u: list[Floats] = []
        self._weights: list[Floats] = []
        self._g: list[Floats] = []

    def steps(self) -> Steps[Verdict]:
        found = yield from find_design_points(self)
        if found.setbacks:
            return self.give_up(*found.setbacks)
        self._found, density = found, _guarded(found)
        rng = np.random.default_rng(self.study.seed)
        for size in self.blocks(lambda lacking: min(lacking, LARGEST_BLOCK), FIRST_BLOCK):
            self._u.append(density.sample(size, rng))
            self._weights.append(density.weights(self._u[-1]))
            self._g.append((yield self._u[-1]))
            self._tally(self._g)
        return self.sampled_verdict()

    def ask(self, request: Request) -> Proposal | Verdict:
        step = super().ask(request)
        return replace(step, divisible=bool(self._u)) if isinstance(step, Proposal) else step

    def conclude(self, rng: Rng) -> Estimate:
        # The budget may have cut the last block short.
        blocks = [block for block in (*self._g, self.replay.unread) if len(block)]
        if self._found is None or not blocks:
            return self.estimate
        u, g, mass = self._tally(blocks)
        if not mass.any():
            return self.estimate
        centres = self._found.centres
        parts = np.bincount(owner(u, centres) + 1, mass, len(centres) + 1)[1:]
        regions = self._found.regions(centres, parts / mass.sum(), self.system.names)
        warnings, elsewhere = self.estimate.warnings, 1 - parts.sum() / mass.sum()
        if elsewhere > 0.02:
            warnings += (
                f"About {elsewhere:.0%} of Pf lies far from the design points, where few samples "
                "fall. There are several failure regions, and some may be missed: use auto.",
            )
        return replace(
            self.estimate,
            warnings=warnings,
            regions=tuple(region for region in regions if region.share > 0),
            shares=self.shares(g, mass),
            sensitivity=sample_sensitivities(
                self.study.space, u, g, self.system, mass, self.study.seed
            ),
        )

    def _tally(self, blocks: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """Set the estimate from these results. Returns their u, g and parts of Pf."""
        g = np.vstack(blocks)
        weights = np.concatenate(self._weights)[: len(g)]
        crashed, counted = np.isnan(g).any(axis=1), self.counted(g)

        def mean_and_error(terms: Floats) -> tuple[float, float]:
            return min(float(terms.mean()), 1.0), float(terms.std() / np.sqrt(len(g)))

        self.report(
            mean_and_error(weights * counted),
            mean_and_error(weights * (counted | crashed)),
            float(np.mean(weights * crashed)),
            len(g),
        )
        return np.vstack(self._u)[: len(g)], g, weights * counted / len(g)


def _guarded(found: DesignPoints) -> Mixture:
    count, dimension = found.centres.shape
    roots = np.tile(np.eye(dimension), (count + 1, 1, 1))
    roots[-1] = wide_root(found.centres)
    centres = np.vstack([found.centres, np.zeros(dimension)])
    return Mixture(centres, np.append((1 - GUARD) * found.shares, GUARD), roots)
