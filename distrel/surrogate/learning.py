"""From simulations to a surrogate of the outputs: plan what to learn, and train each quantity."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distrel.arrays import Floats, Rng
from distrel.emulators.base import Emulator
from distrel.emulators.family import TrainingData
from distrel.emulators.record import Training
from distrel.emulators.scaling import scaled
from distrel.emulators.selection import train
from distrel.emulators.transforms import Columns, Points, transforms_for, with_indicators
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


def train_emulators(
    observed: Observations,
    plan: Plan,
    earlier: Mapping[str, Training],
    doubted: Sequence[str],
    rng: Rng,
) -> tuple[list[Emulator], dict[str, Training]]:
    """One for each quantity. Those that are `doubted` get the most care; if none is, all do."""
    points, emulators, records = observed.points, [], {}
    known = {**observed.outputs, **plan.named(points.x)} if plan.formulas or plan.observed else {}
    names = [quantity.name for quantity in plan.quantities]
    earlier = _handed_on(earlier, names)
    for quantity, own in zip(plan.quantities, rng.spawn(len(names)), strict=True):
        offered = transforms_for(points.space, quantity.columns)
        columns = with_indicators(points.space, quantity.columns)
        scaling, y = scaled(quantity.values(observed.g, known), quantity.is_margin, observed.g)
        origin = scaling.level if quantity.origin is None or scaling.knee else quantity.origin
        data = TrainingData(
            # The layout sets the last digits of a product.
            {t: np.ascontiguousarray(points.inputs(t, columns)) for t in offered},
            y,
            round(strength_of_logarithm((origin - scaling.level) / scaling.scale, y), 6),
            quantity.is_margin,
        )
        last = earlier.get(quantity.name)
        matters = not doubted or quantity.name in doubted or not last or not last.fitted_at
        emulator, records[quantity.name] = train(data, last, matters, own)
        emulators.append(replace(emulator, columns=columns, scaling=scaling))
    return emulators, records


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
