"""The family of branched emulators: the most probable division of the points into branches.

The probability of the data and a division is the product, over the branches, of the evidence for
its own points and the chance that it passes above the rest. For a step, the chance that a smooth
gate divides the points so takes the place of the second. Starts come from the last division
and from fitting the least of a few planes (Magnani and Boyd 2009); points then move singly.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from distrel.arrays import Floats, Integers, Json, Mask, Rng
from distrel.emulators.base import Emulator
from distrel.emulators.branches.emulator import GREATEST, LEAST, STEP, Branching
from distrel.emulators.branches.experts import LEVEL, LEVEL_SPREAD, Experts
from distrel.emulators.classifier import hidden_process
from distrel.emulators.family import Candidate, Comparison, Family, TrainingData, evenly
from distrel.emulators.transforms import Transform
from distrel.emulators.tuning import TUNING
from distrel.gp.model import Kriging
from distrel.gp.warp import warp

Trial = tuple[int, Transform, float, Branching | None]
"""The kind of branching, the transform, the strength of the warp, and a division to start from."""

_EXPLAINED = 0.01
"""Tuned. If no leave-one-out residual of plain Kriging is larger, branches have nothing to add."""
MOST_BRANCHES = 8
_PLANE_STARTS = 12
_SWEEPS = 6


class BranchFamily(Family):
    name = "branches"
    key = "branching"

    def contends(self, last: Candidate, matters: bool) -> bool:
        return last.lead > -TUNING.hope * matters

    def build(self, x: Floats, y: Floats, state: Json) -> Emulator:
        return Branching.from_json(state).emulator(x, y)

    def forecast_errors(self, data: TrainingData, last: Candidate, known: int) -> Floats:
        x = data.inputs[last.transform]
        emulator = _recalled(last, data).emulator(x, data.y)
        return emulator.errors(x[known:], emulator.warp(data.y)[known:])

    def fit(self, comparison: Comparison, last: Candidate | None) -> Candidate | None:
        whole, rows = comparison.data, evenly(len(comparison.data.y), TUNING.fitted_points)
        inputs, y = whole.take(rows).inputs, whole.y[rows]
        leads = last is not None and last.lead > 0
        plain = Kriging.of(inputs[comparison.transform], y, comparison.baseline)
        smooth = np.abs(plain.leave_one_out()[0] - plain.y).max() < _EXPLAINED
        if not leads and (smooth or len(y) < len(whole.y)):
            return None
        # The terms that the loss of Kriging leaves out, to make it minus a log probability too.
        rival = comparison.loss + (len(y) - 1) / 2 * (1 + np.log(2 * np.pi))
        rival += np.log(2.5 * LEVEL_SPREAD)
        rival -= TUNING.late_handicap * max(len(y) - TUNING.late_from, 0)
        trials, candidates = _trials(comparison, last), []
        for trial, rng in zip(trials, comparison.rng.spawn(len(trials)), strict=True):
            kind, transform, strength, start = trial
            bar = rival - TUNING.step_handicap * (kind == STEP)
            # Another transform takes the division as it is, for a search would cost much.
            kept = last and start and transform != last.transform and strength == start.strength
            x, warped = inputs[transform], warp("log", strength, whole.y)[rows]
            search = comparison.thorough and not kept
            if start:
                labels = np.array(start.labels)[rows[rows < len(start.labels)]]
                start = replace(start, labels=tuple(labels.tolist()))
            found, loss = partition(x, warped, kind, start, search, bar + TUNING.hope, rng)
            if max(found.labels) > 0 and (lead := round(float(bar - loss), 4)) > -1e3:
                found = replace(found, strength=strength)
                found = _extended(found, rows, whole.inputs[transform], whole.y)
                candidates.append(Candidate(found.to_json(), transform, lead))
        return max(candidates, key=lambda candidate: candidate.lead, default=None)


def _extended(found: Branching, rows: Integers, x: Floats, y: Floats) -> Branching:
    """From a division of some `rows`: each further point joins the branch that passes nearest."""
    if len(rows) == len(y):
        return found
    labels, others = np.full(len(y), -1), np.setdiff1d(np.arange(len(y)), rows)
    labels[rows] = found.labels
    emulator = replace(found, labels=tuple(labels.tolist())).emulator(x, y)
    others = others[evenly(len(others), TUNING.branch_points - len(rows))]
    labels[others] = np.abs(emulator.residuals(x[others], emulator.warp(y)[others])).argmin(axis=0)
    return replace(found, labels=tuple(labels.tolist()))


def _recalled(last: Candidate, data: TrainingData) -> Branching:
    """The last division. A warp that was the output's logarithm stays that as the range grows."""
    branching = Branching.from_json(last.state)
    return replace(branching, strength=data.natural) if branching.strength else branching


def _trials(comparison: Comparison, last: Candidate | None) -> list[Trial]:
    data, lead = comparison.data, last.lead if last else -np.inf
    # Among many points, a search for kinks that planes explain is the dearest part of a round.
    explained = comparison.lead_of("max-affine") > TUNING.hope and lead < 0
    explained &= len(data.y) > TUNING.planes_always_from
    kinds = [STEP] if explained else [LEAST, GREATEST, STEP]
    # A clear winner has no rivals, until its forecasts catch it out.
    open_ = comparison.thorough and (lead < TUNING.clear_lead or comparison.inflation > 1.5)
    fresh: list[Trial] = [(kind, comparison.transform, 0.0, None) for kind in kinds if open_]
    if not last or (held := _recalled(last, data)).kind not in kinds:
        return fresh
    trials: list[Trial] = [(held.kind, last.transform, held.strength, held)]
    trials += [trial for trial in fresh if trial[0] != held.kind]
    if comparison.thorough:
        trials += [(held.kind, t, held.strength, held) for t in data.inputs if t != last.transform]
    if comparison.thorough and data.natural:
        power_law: Transform = "logarithms" if "logarithms" in data.inputs else "scores"
        other = (comparison.transform, 0.0) if held.strength else (power_law, data.natural)
        trials.append((held.kind, *other, held))
    return trials


def partition(
    x: Floats,
    y: Floats,
    kind: int,
    last: Branching | None,
    thorough: bool,
    to_beat: float,
    rng: Rng,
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


def _kinks(experts: Experts, known: Integers, thorough: bool, rng: Rng) -> tuple[float, Integers]:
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


def _planes(x: Floats, y: Floats, count: int, rng: Rng) -> Integers:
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
