"""One cheaper model: its runs, how it compares with the real one, and its emulators."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from distrel.arrays import Floats, Json
from distrel.emulators.family import evenly
from distrel.methods.auto import trainer
from distrel.methods.auto.cheaper.thresholds import SampleRecipe
from distrel.methods.auto.cheaper.tuning import TUNING
from distrel.methods.auto.memory import Memory, StoredTraining
from distrel.methods.base import CheaperModel, Evaluations, Study, UnusableModel
from distrel.surrogate.learning import Guidance
from distrel.surrogate.margins import Surrogate

_OUTLIER = 4.0
"""Derived. In standard deviations: no run of a thousand is likely to lie so far off by chance."""


class GuideMemory(BaseModel, extra="forbid"):
    cost: float | None = None
    runs: int = 0
    correlation: float | None = None
    dropped: str | None = None
    """Why, in words."""
    use: Literal["inputs", "margin"] | None = None
    """Over what the correction is learnt. None until the guide is accepted."""

    rows: list[int] = []
    """The runs from which its emulators are learnt."""
    trainings: dict[str, StoredTraining] = {}

    emulator: Json | None = None
    """Described. It stands in for the cheaper model in the `samples`, unless that is run there."""
    lines: list[tuple[float, float]] = []
    """For each limit state, the slope and intercept that put it on the real one's scale."""
    samples: list[SampleRecipe] = []
    wide: int = 0
    """The first so many real runs were not drawn near failure."""


class Guide:
    def __init__(self, study: Study, model: CheaperModel, memory: GuideMemory) -> None:
        """It updates the `memory`."""
        self.study, self._model, self.memory = study, model, memory
        memory.cost = model.given_cost or memory.cost

    @property
    def cost(self) -> float:
        return self.memory.cost or 0.0

    @property
    def spent(self) -> float:
        return self.cost * max(self.memory.runs - self._model.reused, 0)

    @property
    def merit(self) -> float:
        """The root of the share of the cost that it leaves, as in multifidelity Monte Carlo."""
        r = self.memory.correlation or 0.0
        return float(np.sqrt(max(1 - r**2, 0.0)) + abs(r) * np.sqrt(self.cost))

    def run(self, u: Floats, learn: bool = False) -> Floats:
        """g, (points, limit states). To `learn` them is to add them to its emulators' points."""
        memory, (rows, g) = self.memory, self._model.run(u)
        memory.runs = max(memory.runs, int(rows.max()) + 1)
        if learn:
            memory.rows = sorted({*memory.rows, *rows.tolist()})
        return g

    def compare(self, told: Evaluations) -> None:
        """Run it wherever the real model has given a result."""
        memory, real = self.memory, told.g[~told.crashed]
        g = self.run(told.u[~told.crashed], learn=memory.use != "margin")
        memory.cost, sound = memory.cost or self._model.measured_cost(), np.isfinite(g).all(axis=1)
        if sound.mean() < 0.5:
            raise UnusableModel(f"it gave no result at {np.sum(~sound)} of {len(g)} points")
        self.real, self.own = real[sound], g[sound]
        """The limit states of both models, at the points where both have them."""
        spread = np.maximum(self.real.std(axis=0), 1e-300)
        self.margins = np.array([told.system.combine(v / spread) for v in (self.own, self.real)])
        self.correlations = np.abs(_correlations(self.own, self.real))
        memory.correlation = float(_correlations(*self.margins[:, :, None])[0])

    def lacks_a_mode(self) -> bool:
        """Whether a real run has failed where the other runs make it out to be well safe."""
        own, real = self.margins
        if np.sum(safe := real > 0) < TUNING.pilots or not np.ptp(own[safe]):
            return False
        forecast = np.polyval(np.polyfit(own[safe], real[safe], 1), own)
        scatter = _OUTLIER * np.std(real[safe] - forecast[safe], ddof=2)
        return bool(np.any(forecast[~safe] > max(scatter, np.median(real[safe]) / 2)))

    def take_over_reused(self) -> None:
        earlier = evenly(self._model.reused, TUNING.most_points // 2).tolist()
        self.memory.rows = sorted({*self.memory.rows, *earlier})

    def evaluations(self) -> Evaluations:
        return self._model.read(np.array(self.memory.rows))

    def surrogate(self, rng: np.random.Generator) -> Surrogate:
        """Of the cheaper model as it is."""
        return trainer.train(self.study, self.evaluations(), Memory(), rng)

    def guidance(self) -> Guidance:
        observed = trainer.observations(self.study.space, self.evaluations())
        return Guidance(observed, self.memory.trainings)


def _correlations(a: Floats, b: Floats) -> Floats:
    """Between like columns. One that does not vary has none."""
    a, b = (v / np.maximum(np.abs(v).max(axis=0), 1e-300) for v in (a, b))
    products = np.mean((a - a.mean(axis=0)) * (b - b.mean(axis=0)), axis=0)
    return np.asarray(products / np.maximum(a.std(axis=0) * b.std(axis=0), 1e-14)).clip(-1, 1)
