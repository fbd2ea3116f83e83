"""Choose the emulator of one quantity by its evidence, and calibrate it by its forecasts.

Each round refits plain Kriging from its last hyperparameters. Whenever the data have grown enough,
other specifications challenge it, and then the other families do. The classifier discards the
values, so its evidence does not compare: it takes over when a test finds a jump across zero.

Kriging takes its hyperparameters for known, and so is overconfident. Every new point is forecast
before it is learnt, which gives prequential errors e (Dawid 1984), in standard deviations. Unlike
leave-one-out residuals, they were made before the hyperparameters saw the point.

    inflation = sqrt(max(1, (k + Σ w e²) / (k + Σ w))) (1 + c m₀ / m),    w = (1 - 1/m)^age

k is `prior_forecasts`, c is `caution`, m₀ is `shortest_memory`, and m = max(m₀, errors / m₀).
"""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats, Json, Rng
from distrel.emulators.active_subspace import ActiveSubspaceFamily
from distrel.emulators.base import Emulator
from distrel.emulators.branches.family import BranchFamily
from distrel.emulators.classifier import ClassifierFamily, avoids_zero, jumps
from distrel.emulators.family import Candidate, Comparison, Family, TrainingData
from distrel.emulators.kriging import KrigingFamily, challenge, refit
from distrel.emulators.max_affine import MaxAffineFamily
from distrel.emulators.record import Training
from distrel.emulators.scaling import scaled
from distrel.emulators.transforms import Points
from distrel.emulators.tuning import TUNING
from distrel.gp.hyperparameters import Specification

KRIGING, CLASSIFIER = KrigingFamily(), ClassifierFamily()
RIVALS: list[list[Family]] = [[ActiveSubspaceFamily(), MaxAffineFamily()], [BranchFamily()]]
"""In stages. A family must beat plain Kriging and the winners of all earlier stages."""


def families() -> list[Family]:
    return [KRIGING, *(family for stage in RIVALS for family in stage), CLASSIFIER]


def train(
    data: TrainingData, last: Training | None, matters: bool, rng: Rng
) -> tuple[Emulator, Training]:
    """The emulator of the data. A quantity that `matters` to Pf is refitted more often."""
    if last is None or not _suits(last, data):
        last = _first(data, matters, rng)
    now = _updated(data, last, matters, rng)
    family, leader = _leader(now)
    emulator = family.build(data.inputs[leader.transform], data.y, leader.state)
    factor = inflation(now.errors) * emulator.inflation
    # Branches add nothing to a step that is the whole boundary, and a stray point can spoil them.
    followed = emulator.has_step and not avoids_zero(data.y)
    if data.is_margin and not followed and jumps(data.inputs["scores"], data.y, now.errors):
        return CLASSIFIER.best(data), now
    return replace(emulator, transform=leader.transform, inflation=factor), now


def rebuild(stored: Json, points: Points, values: Floats, is_margin: bool, g: Floats) -> Emulator:
    """The emulator whose description was `stored`, from the values and `g` at the points."""
    # Format 1 knew two transforms, and no columns.
    transform = stored.get("kind", "physical" if stored.get("physical") else "scores")
    columns = stored.get("columns") and tuple(stored["columns"])
    scaling, y = scaled(values, is_margin, g if stored.get("runaway") else None)
    family = next(family for family in families() if family.key in stored)
    built = family.build(points.inputs(transform, columns), y, stored[family.key])
    factor = stored["inflation"]
    return replace(built, transform=transform, columns=columns, scaling=scaling, inflation=factor)


def _first(data: TrainingData, matters: bool, rng: Rng) -> Training:
    """Where there are points to spare, the last few are held back, to be forecast."""
    count, dimension = data.inputs["scores"].shape
    spare = min(count - dimension - 4, TUNING.held_back)
    head = data.take(slice(count - spare)) if spare >= TUNING.held_back / 2 else data
    first = refit(head, "scores", Specification("gaussian", "quadratic", "log"), -1.0)
    training = Training(first.parameters, "scores", len(head.y))
    return training if head is data else _updated(head, training, matters, rng)


def _updated(data: TrainingData, last: Training, matters: bool, rng: Rng) -> Training:
    count, news = len(data.y), _forecast_errors(data, last)
    now = replace(last, points=count, errors=(*last.errors, *news)[-TUNING.record :])
    most = TUNING.most_patience
    patience = min(1 + last.defences / 2, most) if matters else most + 1
    shocked = max(map(abs, news), default=0.0) > TUNING.shock
    shocked &= matters and count < TUNING.shocks_until
    due = shocked or count >= (1 + TUNING.challenge_growth) ** patience * last.challenged_at
    stale = count >= (1 + TUNING.refit_growth) ** (1 if matters else 4) * last.fitted_at
    contending = [f for f, candidate in _fitted(last) if f.contends(candidate, matters)]
    if not (due or stale or contending):
        return now

    if due:
        plain, transform = challenge(data, last.baseline, last.transform)
        now = replace(now, transform=transform, challenged_at=count)
    else:
        plain = refit(data, last.transform, last.baseline.form, last.baseline)
    candidates, loss, factor = dict(last.candidates), plain.loss, inflation(now.errors)
    for stage in RIVALS:
        comparison = Comparison(
            data, plain.parameters, now.transform, loss, candidates, due, matters, factor, rng
        )
        for family in (family for family in stage if due or family in contending):
            if found := family.fit(comparison, candidates.pop(family.name, None)):
                candidates[family.name] = found
        loss -= max(0.0, *(comparison.lead_of(family.name) for family in stage))
    now = replace(now, baseline=plain.parameters, fitted_at=count, candidates=candidates)

    restless = any(family.restless and each.lead > 0 for family, each in _fitted(now))
    defended = _choices(now) == _choices(last) and not shocked and not restless
    return replace(now, defences=(last.defences + due) * defended)


def _forecast_errors(data: TrainingData, last: Training) -> list[float]:
    """How far off the last emulator was at the points that have arrived since."""
    if last.points >= len(data.y):
        return []
    family, leader = _leader(last)
    errors = family.forecast_errors(data, leader, last.points)
    return [round(float(error), 4) for error in np.clip(errors, -1e3, 1e3)]


def _leader(training: Training) -> tuple[Family, Candidate]:
    for stage in reversed(RIVALS):
        if winners := [(f, each) for f, each in _fitted(training) if f in stage and each.lead > 0]:
            return max(winners, key=lambda winner: winner[1].lead)
    return KRIGING, Candidate(training.baseline.to_json(), training.transform)


def _fitted(training: Training) -> list[tuple[Family, Candidate]]:
    return [(f, training.candidates[f.name]) for f in families() if f.name in training.candidates]


def _suits(training: Training, data: TrainingData) -> bool:
    """Whether it was made for such inputs. An earlier version may have offered others."""
    transforms = {training.transform, *(each.transform for each in training.candidates.values())}
    same_size = len(training.baseline.lengths) == data.inputs["scores"].shape[1]
    return same_size and transforms <= set(data.inputs)


def _choices(training: Training) -> object:
    """What a challenge can change."""
    leading = {name for name, each in training.candidates.items() if each.lead > 0}
    return training.baseline.form, training.transform, leading


def inflation(errors: tuple[float, ...]) -> float:
    """`errors` has the newest last."""
    shortest, prior = TUNING.shortest_memory, TUNING.prior_forecasts
    memory = max(shortest, len(errors) / shortest)
    weights = (1 - 1 / memory) ** np.arange(len(errors))[::-1]
    squares = np.minimum(np.abs(errors), TUNING.largest_error) ** 2
    measured = np.sqrt(max((prior + weights @ squares) / (prior + weights.sum()), 1.0))
    return float(measured * (1 + TUNING.caution * shortest / memory))
