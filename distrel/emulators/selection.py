"""Train the model of one quantity, choosing its form by likelihood and checking its forecasts.

Each round refits the current form from its last parameters. Whenever the data have grown enough,
other `forms` challenge it, and so do models with oblique inputs, with kinks or with branches.
An output that jumps across zero, and not by one clean step, gets a model of its sign instead.
"""

from dataclasses import dataclass, replace

import numpy as np

from distrel.arrays import Floats
from distrel.emulators.active_subspace import fit_ridges, most_ridges, optimism
from distrel.emulators.base import Member
from distrel.emulators.branches.emulator import GREATEST, LEAST, STEP, Branching
from distrel.emulators.branches.experts import LEVEL_SPREAD
from distrel.emulators.branches.partition import partition
from distrel.emulators.classifier import avoids_zero, drops_at_zero, jumps_across_zero, sign_model
from distrel.emulators.max_affine.family import Kinked, try_planes
from distrel.emulators.specification import (
    FITTED_POINTS,
    TrainingData,
    challenge,
    fitted_rows,
    handicapped,
    refit,
)
from distrel.emulators.transforms import Transform
from distrel.gp.fit import Fit
from distrel.gp.hyperparameters import Hyperparameters, Specification
from distrel.gp.model import Kriging
from distrel.gp.warp import warp

_FIRST_FORM = Specification("gaussian", "quadratic", "log")
_CHALLENGE_GROWTH = 1.12
_REFIT_GROWTH = 1.025
_MOST_PATIENCE = 3
"""A form that keeps its place is challenged up to so many times less often."""
_STEP_HANDICAP = 4.0
"""In log likelihood. A step explains much, so it must win clearly."""
_LATE_HANDICAP = (50, 0.5)
"""From so many points on, branches must lead by so much a point. They start with much doubt, and
true ones lead by several times that."""
_BRANCH_HOPE = 6.0
"""Branches that lose by less than this are tried again in the next round."""
_KINKS_FROM = (40, 100)
"""Points, with the rough kernel and with the smooth one."""

_HELD_BACK = 6
"""A model that starts with many points forecasts the last few, to have a record."""
_SHOCK = 4.0
_RECORD = 80
_SHORTEST_MEMORY = 5
"""The errors of about so many forecasts count, or of a fifth of the record if that is more."""
_TRUST = 1.5
"""How many forecasts the model's own variance is worth."""
_LARGEST_SURPRISE = 5.0
_CAUTION = 0.2
"""Added to the deviation while the record is short."""


@dataclass(frozen=True)
class Training:
    """What one round of training leaves for the next."""

    parameters: Hyperparameters
    kind: Transform
    points: int
    fitted_at: int = 0
    challenged_at: int = 0
    defences: int = 0
    """The challenges that the form has withstood since it last changed."""
    surprises: tuple[float, ...] = ()
    """The latest forecast errors, in standard deviations, the newest last."""
    branching: Branching | None = None
    branch_kind: Transform = "scores"
    branch_lead: float = -1e3
    """By how much the branches beat the single model. They are used while it is positive."""
    ridged: Hyperparameters | None = None
    """The rival that has oblique directions as further inputs."""
    ridge_lead: float = -1e3
    kinked: Kinked | None = None

    @property
    def shape(self) -> object:
        """The choices that a challenge can change."""
        leads = self.branch_lead, self.ridge_lead, self.kink_lead
        return self.parameters.form, self.kind, *(lead > 0 for lead in leads)

    @property
    def kink_lead(self) -> float:
        return self.kinked.lead if self.kinked else -1e3

    @property
    def smooth(self) -> tuple[Hyperparameters, Transform]:
        """The best of the models without branches."""
        if self.kinked and self.kink_lead > max(self.ridge_lead, 0.0):
            return self.kinked.parameters, self.kinked.kind
        return self.ridged if self.ridged and self.ridge_lead > 0 else self.parameters, self.kind


def train(
    data: TrainingData, last: Training | None, matters: bool, rng: np.random.Generator
) -> tuple[Member, Training]:
    """A quantity that `matters` to Pf at present is refitted more often."""
    inputs, y = data.inputs, data.y
    spare = min(len(y) - inputs["scores"].shape[1] - 4, _HELD_BACK)
    if last is None or not {last.kind, last.branch_kind, (last.kinked or last).kind} <= set(inputs):
        head = data.head(len(y) - spare) if spare >= _HELD_BACK / 2 else data
        first = refit(head.inputs["scores"], head.y, _FIRST_FORM, (-1.0,))
        last = Training(first.parameters, "scores", len(head.y))
        if head is not data:
            last = _updated(head, last, matters, rng)
    now = _updated(data, last, matters, rng)

    inflation = _inflation(now.surprises)
    branching = now.branching if now.branch_lead > 0 else None
    # Branches add nothing to a step that is the whole boundary, and a stray point can spoil them.
    stepped = branching and branching.kind == STEP and not avoids_zero(y)
    if data.is_margin and not stepped and _jumps(inputs["scores"], y, now.surprises):
        signs = {kind: sign_model(x, y, y) for kind, x in inputs.items()}
        kind = max(signs, key=lambda kind: signs[kind][1])
        return Member(signs[kind][0], kind, 1 + _CAUTION), now
    if branching:
        return Member(branching.model(inputs[now.branch_kind], y), now.branch_kind, inflation), now
    parameters, kind = now.smooth
    inflation *= float(np.sqrt(optimism(len(y), parameters)))
    model = Kriging.of(inputs[kind], y, parameters)
    return Member(model, kind, inflation), now


def _jumps(x: Floats, y: Floats, surprises: tuple[float, ...]) -> bool:
    """A few points may keep away from zero by chance, but then they shock no forecast."""
    shocks = sum(abs(surprise) > _SHOCK for surprise in surprises)
    return jumps_across_zero(x, y) or (shocks >= 2 and drops_at_zero(x, y))


def _updated(
    data: TrainingData, last: Training, matters: bool, rng: np.random.Generator
) -> Training:
    if last.branching and last.branching.strength:
        last = replace(last, branching=replace(last.branching, strength=data.natural))
    n, news = len(data.y), _surprises(data, last)
    now = replace(last, points=n, surprises=(*last.surprises, *news)[-_RECORD:])
    patience = min(1 + last.defences / 2, _MOST_PATIENCE) if matters else _MOST_PATIENCE + 1
    shocked = max(map(abs, news), default=0.0) > _SHOCK and n < 100 and matters
    due = shocked or n >= _CHALLENGE_GROWTH**patience * now.challenged_at
    hopeful = now.branch_lead > -_BRANCH_HOPE * matters
    stale = n >= _REFIT_GROWTH ** (1 if matters else 4) * now.fitted_at
    if not (due or hopeful or stale or max(now.ridge_lead, now.kink_lead) > 0):
        return now
    if due:
        single, kind = challenge(data, now.parameters, now.kind)
        now = replace(now, kind=kind, challenged_at=n)
    else:
        single = refit(data.inputs[now.kind], data.y, now.parameters.form, (now.parameters,))
    now = replace(now, parameters=single.parameters, fitted_at=n)
    now = _try_ridges(data.inputs[now.kind], data.y, now, single, due and matters)
    if (search := due and matters and _may_have_kinks(now)) or now.kink_lead > 0:
        kinked = try_planes(data, single, now.kind, now.kinked, search, rng)
        now = replace(now, kinked=kinked)
    single = replace(single, loss=single.loss - max(now.ridge_lead, now.kink_lead, 0.0))
    if due or hopeful:
        now = _try_branches(data, now, single, due, rng)
    # The search for planes has many false ends, and so gains from every new try.
    defended = now.shape == last.shape and not shocked and now.kink_lead <= 0
    return replace(now, defences=(last.defences + due) * defended)


def _may_have_kinks(now: Training) -> bool:
    """Planes are not sought for an output that looks smooth, or that branches explain."""
    early, late = _KINKS_FROM
    rough = now.points >= (early if now.parameters.form.kernel == "matern" else late)
    return rough and now.branch_lead < 3 * _BRANCH_HOPE


def _surprises(data: TrainingData, last: Training) -> list[float]:
    """How far off the last model was at the points that have arrived since."""
    known, (parameters, kind) = min(last.points, len(data.y)), last.smooth
    if known == len(data.y):
        return []
    if last.branching and last.branch_lead > 0:
        x, y = data.inputs[last.branch_kind], warp("log", last.branching.strength, data.y)
        errors = last.branching.model(x, data.y).errors(x[known:], y[known:])
    else:
        x, y = data.inputs[kind], warp(parameters.form.warp, parameters.warp_strength, data.y)
        before = Kriging(x[:known], y[:known], parameters)
        mean, std = before.predict(x[known:])
        variance = optimism(known, parameters) * std**2 + before.variance * before.nugget
        errors = (y[known:] - mean) / np.sqrt(variance + 1e-18)
    return [round(float(error), 4) for error in np.clip(errors, -1e3, 1e3)]


def _try_ridges(x: Floats, y: Floats, now: Training, single: Fit, thorough: bool) -> Training:
    rows = fitted_rows(len(y))
    x, y, last = x[rows], y[rows], now.ridged
    held = len(last.ridges) if last else 0
    trials = [(last, held, 1 + thorough)] if last and (thorough or now.ridge_lead > 0) else []
    if thorough and now.branch_lead < 3 * _BRANCH_HOPE:
        most = most_ridges(*x.shape)
        counts = {min(count, most) for count in (max(held - 1, 1), held + 1, most)} - {0, held}
        start = last if last and now.ridge_lead > 0 else now.parameters
        trials += [(start, count, 3) for count in sorted(counts)]
    if not trials:
        return now
    fits = [fit_ridges(x, y, *trial) for trial in trials]
    best = min(map(handicapped, fits), key=lambda found: found.loss)
    return replace(now, ridged=best.parameters, ridge_lead=round(single.loss - best.loss, 4))


def _try_branches(
    data: TrainingData, now: Training, single: Fit, thorough: bool, rng: np.random.Generator
) -> Training:
    inputs, y = data.inputs, data.y
    mean = Kriging.of(inputs[now.kind], y, now.parameters).leave_one_out()[0]
    residual = mean - warp(now.parameters.form.warp, now.parameters.warp_strength, y)
    if len(y) > FITTED_POINTS or (np.abs(residual).max() < 0.01 and now.branch_lead <= 0):
        return replace(now, branching=None, branch_lead=-1e3)
    # Among many points, a search for kinks that planes explain is the dearest part of a round.
    explained = now.kink_lead > _BRANCH_HOPE and len(y) > _KINKS_FROM[1] and now.branch_lead < 0
    open_ = [STEP] if explained else [LEAST, GREATEST, STEP]
    last = now.branching if now.branching and now.branching.kind in open_ else None
    trials: list[tuple[int, Transform, float, Branching | None]] = []
    if last:
        trials.append((last.kind, now.branch_kind, last.strength, last))
    # A clear winner has no rivals, until it is caught out.
    if thorough and (now.branch_lead < 3 * _BRANCH_HOPE or _inflation(now.surprises) > 1.5):
        shapes = [shape for shape in open_ if not last or shape != last.kind]
        trials += [(shape, now.kind, 0.0, None) for shape in shapes]
    if thorough and last:
        trials += [(last.kind, k, last.strength, last) for k in inputs if k != now.branch_kind]
    if thorough and last and data.natural:
        power_law: Transform = "logarithms" if "logarithms" in inputs else "scores"
        other = (now.kind, 0.0) if last.strength else (power_law, data.natural)
        trials.append((last.kind, *other, last))
    # The terms that the single model's loss leaves out, to make it minus a log probability too.
    rival = single.loss + (len(y) - 1) / 2 * (1 + np.log(2 * np.pi)) + np.log(2.5 * LEVEL_SPREAD)
    rival -= _LATE_HANDICAP[1] * max(len(y) - _LATE_HANDICAP[0], 0)
    best = replace(now, branching=None, branch_lead=-1e3)
    for (shape, kind, strength, start), own in zip(trials, rng.spawn(len(trials)), strict=True):
        bar = rival - _STEP_HANDICAP * (shape == STEP)
        # Another kind of inputs takes the division as it is, for a search would cost much.
        search = thorough and (
            start is None or kind == now.branch_kind or strength != start.strength
        )
        x, warped, to_beat = inputs[kind], warp("log", strength, y), bar + _BRANCH_HOPE
        found, loss = partition(x, warped, shape, start, search, to_beat, own)
        branching = replace(found, strength=strength)
        lead = round(float(bar - loss), 4)
        if max(branching.labels) > 0 and lead > best.branch_lead:
            best = replace(now, branching=branching, branch_kind=kind, branch_lead=lead)
    return best


def _inflation(surprises: tuple[float, ...]) -> float:
    """Kriging takes its parameters for known, and so is overconfident. Its record tells how much.

    Unlike leave-one-out residuals, these errors were made before the parameters saw the points.
    """
    memory = max(_SHORTEST_MEMORY, len(surprises) / _SHORTEST_MEMORY)
    weights = (1 - 1 / memory) ** np.arange(len(surprises))[::-1]
    squares = np.minimum(np.abs(surprises), _LARGEST_SURPRISE) ** 2
    measured = np.sqrt(max((_TRUST + weights @ squares) / (_TRUST + weights.sum()), 1.0))
    return float(measured * (1 + _CAUTION * _SHORTEST_MEMORY / memory))
