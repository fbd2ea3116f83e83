"""From simulations to a surrogate of the outputs: plan what to learn, and train each quantity."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distrel.arrays import Floats
from distrel.emulators.base import Emulator
from distrel.emulators.corrected import Guide
from distrel.emulators.family import TrainingData, scaled
from distrel.emulators.record import Training
from distrel.emulators.selection import train
from distrel.emulators.transforms import Columns, Points, Transform, transforms_for, with_indicators
from distrel.gp.warp import strength_of_logarithm
from distrel.problem.limit_states import LimitStates
from distrel.problem.space import Space
from distrel.sampling.designs import unit as directions
from distrel.surrogate.critical_entries import Scout
from distrel.surrogate.plan import Plan, Planner

_SCOUTS = 128
"""Tuned. Near known failure, and as many again all around."""
_USUAL_RADIUS = 3.5


@dataclass(frozen=True)
class Observations:
    """The simulations that gave a result."""

    points: Points
    g: Floats
    outputs: Mapping[str, Floats]
    left_domain: bool = False
    """Whether any other simulation gave outputs at which a limit state is undefined."""


def plan_for(
    observed: Observations,
    limit_states: LimitStates | None,
    columns: Columns,
    landmarks: Floats,
    earlier: Collection[str],
) -> Plan:
    """`landmarks` lie in the failure regions, and `earlier` names the last plan's quantities."""
    if limit_states is None or not limit_states.expressions:
        return Plan.direct(observed.g.shape[1], columns)
    points = _scouts(observed.points.space, landmarks)
    scout = Scout(
        simulated=observed.points.inputs("scores", columns),
        inputs=points.inputs("scores", columns),
        known=limit_states.known(points.x),
        near=len(points.u) - _SCOUTS,
        earlier=frozenset(earlier),
    )
    x, outputs = observed.points.x, observed.outputs
    return Planner(limit_states, columns, x, outputs, scout, observed.left_domain).plan()


@dataclass
class Guidance:
    """A cheaper model's simulations, and the trainings of their emulators, which are updated."""

    observed: Observations
    trainings: dict[str, Training]


def train_emulators(
    observed: Observations,
    plan: Plan,
    earlier: Mapping[str, Training],
    doubted: Sequence[str],
    rng: np.random.Generator,
    guidance: Guidance | None = None,
) -> tuple[list[Emulator], dict[str, Training]]:
    """One for each quantity. Those that are `doubted` get the most care; if none is, all do."""
    points, emulators, records = observed.points, [], {}
    names, known = [quantity.name for quantity in plan.quantities], _known(observed, plan, observed)
    cheaper = _known(guidance.observed, plan, observed) if guidance else {}
    earlier = _handed_on(earlier, names)
    for quantity, own in zip(plan.quantities, rng.spawn(len(names)), strict=True):
        name, values = quantity.name, quantity.values(observed.g, known)
        last, columns = earlier.get(name), with_indicators(points.space, quantity.columns)
        matters = not doubted or name in doubted or not last or not last.fitted_at
        offered = transforms_for(points.space, quantity.columns)
        learn = partial(_trained, quantity.origin, columns, matters, own)
        if not guidance:
            inputs = {t: points.inputs(t, columns) for t in offered}
            emulator, records[name] = learn(inputs, values, last, quantity.is_margin)
        else:
            there, trainings = guidance.observed, guidance.trainings
            inputs = {t: there.points.inputs(t, columns) for t in offered}
            seen = quantity.values(there.g, cheaper)
            emulator, trainings[name] = learn(inputs, seen, trainings.get(name), False)
            guide, x = Guide(emulator, there.points.u, seen), emulator.inputs(points)
            slope, rest = guide.regress(x, values)
            emulator, records[name] = learn({"scores": x}, rest, last, False)
            emulator = guide.plus(emulator, slope, values, quantity.is_margin)
        emulators.append(emulator)
    return emulators, records


def _trained(
    origin: float | None,
    columns: Columns,
    matters: bool,
    rng: np.random.Generator,
    inputs: dict[Transform, Floats],
    values: Floats,
    last: Training | None,
    is_margin: bool,
) -> tuple[Emulator, Training]:
    level, scale, y = scaled(values, is_margin)
    natural = strength_of_logarithm(0.0 if origin is None else (origin - level) / scale, y)
    # The layout sets the last digits of a product.
    inputs = {transform: np.ascontiguousarray(x) for transform, x in inputs.items()}
    data = TrainingData(inputs, y, round(natural, 6), is_margin)
    emulator, record = train(data, last, matters, rng)
    return replace(emulator, columns=columns, level=level, scale=scale), record


def _known(observed: Observations, plan: Plan, real: Observations) -> dict[str, Floats | float]:
    """The outputs and variables. A coarser model's array is stretched to the `real` length."""
    known = plan.named(observed.points.x) if plan.formulas or plan.observed else {}
    for name, values in observed.outputs.items():
        if values.shape[1:] != (shape := real.outputs[name].shape[1:]):
            old, new = np.linspace(0, 1, values[0].size), np.linspace(0, 1, math.prod(shape))
            values = np.reshape([np.interp(new, old, np.ravel(v)) for v in values], (-1, *shape))
        known.setdefault(name, values)
    return known


def _handed_on(earlier: Mapping[str, Training], names: list[str]) -> dict[str, Training]:
    """Where the critical entries of an array have only moved, each starts from an old one."""
    gone = [replace(record, fitted_at=0) for name, record in earlier.items() if name not in names]
    new = [name for name in names if name not in earlier]
    return (
        {**earlier, **dict(zip(new, gone, strict=True))} if len(new) == len(gone) else {**earlier}
    )


def _scouts(space: Space, landmarks: Floats) -> Points:
    """The same offsets every round, so that the plan changes only with what is known."""
    offsets = np.random.default_rng(0).standard_normal((2, _SCOUTS, space.dimension))
    if not len(landmarks):
        return Points(space, _USUAL_RADIUS * directions(offsets[1]))
    radius = float(np.linalg.norm(landmarks, axis=1).min())
    near = np.resize(landmarks, offsets[0].shape) + offsets[0]
    return Points(space, np.vstack([near, offsets[0] + radius * directions(offsets[1])]))
