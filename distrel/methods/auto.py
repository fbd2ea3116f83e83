"""The default method: importance sampling on a surrogate that learns until Pf is known well enough.

Each round samples where the surrogate might fail, and simulates where that narrows the interval
most. Before it stops, it probes unexplored directions, scores a large population, and has subset
simulation on the same surrogate confirm the estimate.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from distrel.arrays import Floats
from distrel.learning import importance, probes
from distrel.learning.confirmation import Confirmed, confirm
from distrel.learning.doubt import FARTHEST_SCORE, Doubt
from distrel.learning.outlook import Outlook, assess
from distrel.learning.surrogate import Member, Surrogate, coordinates
from distrel.learning.training import Training, train
from distrel.methods.active import ActiveMethod
from distrel.methods.base import Proposal, Request, Verdict
from distrel.sampling import intervals
from distrel.sampling.designs import spread_directions
from distrel.sampling.estimate import Estimate

NEGLIGIBLE = 1e-14
"""A Pf below this is reported as an upper bound."""
_SAMPLES = 6000
_ROUGHLY_KNOWN = 0.5
"""Probing starts at this relative error, when the radius that matters is known."""
_TWINS = 3
_WRONG = 1.0
_STREAK = 2
_EXTRA = 3
_PROBES = 6


class Auto(ActiveMethod):
    _outlook: Outlook
    _confirmed: Confirmed | None = None
    _warning: str | None = None

    def design_size(self) -> int:
        return self.dimension + 1 + _EXTRA

    def design(self, count: int, rng: np.random.Generator) -> Floats:
        """The median, and points around it that reach well into the tails."""
        radii = np.sqrt(self.dimension + 9.0) * np.resize([1.0, 1.0, 0.7], count)
        u = (
            spread_directions(count - 1, self.dimension, rng)
            if count > 1
            else np.empty((0, self.dimension))
        )
        u = np.vstack([np.zeros(self.dimension), u]) * np.roll(radii, 1)[:, None]
        return u if not self._told else u + 0.3 * rng.standard_normal(u.shape)

    def train_members(self, u: Floats, y: Floats, rng: np.random.Generator) -> list[Member]:
        space = self.study.space
        kinds = [False] if all(m.is_normal for m in space.marginals) else [False, True]
        inputs = {physical: coordinates(space, u, physical) for physical in kinds}
        earlier = [Training.from_json(data) for data in self.memory.get("training", [])]
        trained = [
            train(inputs, y[:, j], earlier[j] if earlier else None) for j in range(y.shape[1])
        ]
        self.memory["training"] = [training.to_json() for _, training in trained]
        return [member for member, _ in trained]

    def learn(self, surrogate: Surrogate, request: Request) -> Proposal | Verdict:
        self._confirmed = self._warning = None
        rng, tolerance, memory = request.rng, self.study.tolerance, self.memory
        anchors = importance.design_points(surrogate, self._recall("anchors"), rng)
        self._density, hints = importance.adapt(surrogate, anchors, self._recall("hints"), rng)
        memory.update(anchors=anchors.tolist(), hints=hints.tolist())
        sample = importance.draw(surrogate, self._density, _SAMPLES, rng)
        extra = np.concatenate([anchors, hints])
        doubt = Doubt(surrogate, sample, extra, request.count, rng)
        self._outlook = o = assess(surrogate, sample, _SAMPLES, doubt, rng)
        pf = o.pf
        estimate = Estimate(
            pf,
            o.interval(pf, intervals.weighted(pf, o.error, _SAMPLES), o.noise, o.crashes),
            o.error / pf if pf else None,
            surrogate=surrogate.describe(),
        )
        error = max(*o.model, o.misclassified / _WRONG) / max(pf, 1e-300)
        negligible = pf + o.model[1] < NEGLIGIBLE
        met = error <= 0.97 * tolerance or negligible
        memory["streak"] = memory.get("streak", 0) + 1 if met else 0
        points = np.empty((0, self.dimension))
        if error < _ROUGHLY_KNOWN or negligible:
            done = memory.get("probes", 0)
            room = request.count if met else -(-request.count // 2)
            radius = float(np.clip(0.3 - ndtri(max(tolerance * pf, 1e-300)), 2.5, FARTHEST_SCORE))
            turns = range(done, min(done + room, _PROBES + self.dimension // 8))
            points = probes.unexplored(
                surrogate, np.vstack([surrogate.u, request.pending]), anchors, radius, turns, rng
            )
            memory["probes"] = done + len(points)
            if (
                not len(points)
                and o.noise_band > 0.2 * tolerance * pf
                and memory.get("twins", 0) < _TWINS
            ):
                points = probes.twins(surrogate, min(room, _TWINS), rng)
                memory["twins"] = memory.get("twins", 0) + len(points)
        if not len(points) and met and (memory["streak"] >= _STREAK or negligible):
            self._confirmed = confirm(
                self.study.scorer,
                surrogate,
                self._density,
                anchors,
                pf,
                o.error,
                _SAMPLES,
                tolerance,
                rng,
            )
            return Verdict(True, "tolerance")
        points = np.vstack([points, doubt.best_points(request.count - len(points), rng)])
        if not len(points):
            if met:
                self._confirmed = confirm(
                    self.study.scorer,
                    surrogate,
                    self._density,
                    anchors,
                    pf,
                    o.error,
                    _SAMPLES,
                    tolerance,
                    rng,
                )
                return Verdict(True, "tolerance")
            points = rng.standard_normal((1, self.dimension))
        return Proposal(points, estimate)

    def finish(self, surrogate: Surrogate, rng: np.random.Generator) -> Estimate:
        o = self._outlook
        c = self._confirmed or confirm(
            self.study.scorer,
            surrogate,
            self._density,
            self._recall("anchors"),
            o.pf,
            o.error,
            _SAMPLES,
            self.study.tolerance,
            rng,
        )
        estimate = self.describe(surrogate, c.population, c.found, rng)
        return replace(
            estimate,
            interval=o.interval(c.found.pf, c.found.sampling_interval, o.noise, o.crashes),
            warnings=("disagree",) * (not c.agreed),
        )

    def _recall(self, key: str) -> Floats:
        return np.array(self.memory.get(key, [])).reshape(-1, self.dimension)
