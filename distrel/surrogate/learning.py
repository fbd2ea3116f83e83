"""From simulations to a surrogate of the outputs: plan what to learn, and train each quantity."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distrel.arrays import Floats
from distrel.emulators.base import Emulator
from distrel.emulators.data import TrainingData, scaled
from distrel.emulators.record import Training
from distrel.emulators.selection import loss, train
from distrel.emulators.transforms import Columns, Points, transforms_for, with_indicators
from distrel.gp.warp import strength_of_logarithm
from distrel.problem.limit_states import LimitStates
from distrel.problem.space import Space
from distrel.sampling.designs import unit as directions
from distrel.surrogate.critical_entries import Scout
from distrel.surrogate.plan import Plan, make_plan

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
    return make_plan(
        limit_states, columns, observed.points.x, observed.outputs, scout, observed.left_domain
    )


@dataclass(frozen=True)
class Task:
    """One quantity to learn, with its values at the points. See `Quantity` for the rest."""

    name: str
    points: Points
    values: Floats
    columns: Columns
    origin: float | None = None
    is_margin: bool = False

    def train(
        self, last: Training | None, matters: bool, rng: np.random.Generator
    ) -> tuple[Emulator, Training]:
        data, level, scale = self._data
        emulator, record = train(data, last, matters, rng)
        columns = with_indicators(self.points.space, self.columns)
        return replace(emulator, columns=columns, level=level, scale=scale), record

    def loss(self, emulator: Emulator, record: Training) -> float:
        """Of what `train` gave, for the values in their own unit."""
        data, _, scale = self._data
        return loss(data, emulator, record) + (len(data.thinned().y) - 1) * float(np.log(scale))

    @cached_property
    def _data(self) -> tuple[TrainingData, float, float]:
        space, (level, scale, y) = self.points.space, scaled(self.values, self.is_margin)
        offered, columns = transforms_for(space, self.columns), with_indicators(space, self.columns)
        # The layout sets the last digits of a product.
        inputs = {t: np.ascontiguousarray(self.points.inputs(t, columns)) for t in offered}
        origin = 0.0 if self.origin is None else (self.origin - level) / scale
        natural = round(strength_of_logarithm(origin, y), 6)
        return TrainingData(inputs, y, natural, self.is_margin), level, scale


def tasks(observed: Observations, plan: Plan) -> list[Task]:
    points = observed.points
    known = {**observed.outputs, **plan.named(points.x)} if plan.formulas or plan.observed else {}
    return [
        Task(q.name, points, q.values(observed.g, known), q.columns, q.origin, q.is_margin)
        for q in plan.quantities
    ]


def train_emulators(
    observed: Observations,
    plan: Plan,
    earlier: Mapping[str, Training],
    doubted: Sequence[str],
    rng: np.random.Generator,
) -> tuple[list[Emulator], dict[str, Training]]:
    """One for each quantity. Those that are `doubted` get the most care; if none is, all do."""
    emulators, records, todo = [], {}, tasks(observed, plan)
    earlier = _handed_on(earlier, [task.name for task in todo])
    for task, own in zip(todo, rng.spawn(len(todo)), strict=True):
        last = earlier.get(task.name)
        matters = not doubted or task.name in doubted or not last or not last.fitted_at
        emulator, records[task.name] = task.train(last, matters, own)
        emulators.append(emulator)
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
