"""The family of branched emulators: which divisions are tried, and their lead over one process."""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats, Integers, Json
from distrel.emulators.base import Emulator
from distrel.emulators.branches.emulator import GREATEST, LEAST, STEP, Branching
from distrel.emulators.branches.experts import LEVEL_SPREAD
from distrel.emulators.branches.partition import partition
from distrel.emulators.data import TrainingData, evenly
from distrel.emulators.family import Candidate, Comparison, Family
from distrel.emulators.transforms import Transform
from distrel.emulators.tuning import TUNING
from distrel.gp.model import Kriging
from distrel.gp.warp import warp

Trial = tuple[int, Transform, float, Branching | None]
"""The kind of branching, the transform, the strength of the warp, and a division to start from."""

_EXPLAINED = 0.01
"""Tuned. If no leave-one-out residual of plain Kriging is larger, branches have nothing to add."""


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
