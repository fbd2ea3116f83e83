"""The model of one learnt quantity: an output, an entry of an array, or a whole limit state."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from distrel.arrays import Floats, Json
from distrel.emulators.branches.emulator import Branched, Branching
from distrel.emulators.classifier import SignModel, sign_model
from distrel.emulators.transforms import Columns, Points, Transform
from distrel.gp.hyperparameters import Hyperparameters
from distrel.gp.model import Kriging
from distrel.gp.warp import Warp
from distrel.problem.formulas.ranges import Range


def normalise(g: Floats) -> Floats:
    """Each column over its largest size. Dropping the last bits removes all trace of the unit."""
    y = g / np.maximum(np.abs(g).max(axis=0), 1e-300)
    # An output cut off at zero fails on that whole floor, where a model's sign would be chance.
    floored = (y.min(axis=0) == 0) & (np.sum(y == 0, axis=0) >= 3)
    mantissa, exponent = np.frexp(np.where(floored & (y == 0), -2e-3, y))
    return np.asarray(np.ldexp(np.round(mantissa * 2.0**32) / 2.0**32, exponent))


@dataclass(frozen=True)
class Unit:
    """What a model predicts is `warp((value - level) / scale)`."""

    level: float = 0.0
    scale: float = 1.0
    warp: Warp = field(default_factory=Warp)

    @classmethod
    def of(cls, values: Floats, is_margin: bool) -> tuple["Unit", Floats]:
        """With the values in it. Zero is where learning gathers, so where the latest points are."""
        level = 0.0 if is_margin else float(np.median(values[-max(len(values) // 3, 1) :]))
        offsets = values - level
        scale = max(float(np.abs(offsets).max()), 1e-300)
        return cls(level, scale), normalise(offsets) if is_margin else offsets / scale

    def warped(self, model: Kriging | Branched, y: Floats) -> "Unit":
        """With the warp that a model of `y` has."""
        if isinstance(model, Branched):
            return Unit(self.level, self.scale, Warp.of("log", model.branching.strength, y))
        if isinstance(model, SignModel):
            return self
        parameters = model.parameters
        warp = Warp.of(parameters.form.warp, parameters.warp_strength, y)
        return Unit(self.level, self.scale, warp)

    def value(self, predicted: Floats) -> Floats:
        return self.level + self.scale * self.warp.inverse(predicted)


@dataclass(frozen=True)
class Member:
    kriging: Kriging | Branched
    kind: Transform = "scores"
    inflation: float = 1.0
    """The factor on its standard deviation."""
    columns: Columns = None
    unit: Unit = field(default_factory=Unit)

    @property
    def parts(self) -> Sequence[Kriging]:
        """The Gaussian processes of which it is made."""
        return self.kriging.parts if isinstance(self.kriging, Branched) else [self.kriging]

    def inputs(self, points: Points) -> Floats:
        return points.inputs(self.kind, self.columns)

    def value(self, parts: Floats) -> Floats:
        """The quantity in its own unit, if the parts (first axis) had these values."""
        model = self.kriging
        return self.unit.value(model.join(parts) if isinstance(model, Branched) else parts[0])

    def mean(self, points: Points) -> Floats:
        x = self.inputs(points)
        return self.value(np.array([part.mean(x) for part in self.parts]))

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """The means and deviations of the parts, (parts, points)."""
        x = self.inputs(points)
        mean, std = np.array([part.predict(x) for part in self.parts]).transpose(1, 0, 2)
        return mean, self.inflation * std

    def span(self, mean: Floats, reach: Floats) -> Range:
        """Of the quantity, while each part stays within `reach` of its `mean`."""
        low, high, model = mean - reach, mean + reach, self.kriging
        ends = model.span(low, high) if isinstance(model, Branched) else (low[0], high[0])
        return self.unit.value(ends[0]), self.unit.value(ends[1])

    def describe(self) -> Json:
        model = self.kriging
        shape: Json
        if isinstance(model, Branched):
            shape = {"branching": model.branching.to_json()}
        elif isinstance(model, SignModel):
            shape = {"signs": True}
        else:
            shape = {"parameters": model.parameters.to_json()}
        return {**shape, "kind": self.kind, "inflation": self.inflation, "columns": self.columns}

    @classmethod
    def rebuild(
        cls, description: Json, points: Points, values: Floats, is_margin: bool
    ) -> "Member":
        # Format 1 knew two kinds, and no columns.
        kind: Transform = description.get(
            "kind", "physical" if description.get("physical") else "scores"
        )
        columns = description.get("columns") and tuple(description["columns"])
        x, (unit, y) = points.inputs(kind, columns), Unit.of(values, is_margin)
        model: Kriging | Branched
        if "branching" in description:
            model = Branching.from_json(description["branching"]).model(x, y)
        elif "signs" in description:
            model = sign_model(x, y, y)[0]
        else:
            model = Kriging.of(x, y, Hyperparameters.from_json(description["parameters"]))
        return cls(model, kind, description["inflation"], columns, unit.warped(model, y))
