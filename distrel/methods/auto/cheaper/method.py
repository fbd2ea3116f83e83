"""`auto` with cheaper models. Pf is always the real model's: they only guide its runs.

All models are first compared at a few pilots, and the best guide is kept. The real model is then
learnt as its correction: over the inputs by `Auto`, or over its margin alone by `MarginRound`.
A guide that proves useless is dropped, and `Auto` goes on with every real run so far.
"""

from dataclasses import replace

import numpy as np

from distrel.arrays import Floats
from distrel.methods.auto import trainer
from distrel.methods.auto.analysis import OnePf
from distrel.methods.auto.cheaper.guide import Guide, GuideMemory
from distrel.methods.auto.cheaper.margin_round import MarginRound
from distrel.methods.auto.cheaper.thresholds import Sample
from distrel.methods.auto.cheaper.tuning import TUNING
from distrel.methods.auto.findings import ADVICE
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.method import Auto
from distrel.methods.base import Evaluations, Method, Proposal, Request, UnusableModel, Verdict
from distrel.sampling.estimate import Estimate
from distrel.sampling.sensitivity import table_of
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.regions import find_regions

GUIDES = "cheaper"
"""The key in the memory, beside those of `Auto`."""
_WIDE = 1.3
"""Tuned. The spread of the cheaper model's first design, in standard deviations."""
_TESTS = 40
_IN_DOUBT = 3.0
"""Derived. In deviations: farther from failure, a point is a probe of the real model."""
_LACKS_A_MODE = "the real model comes near failure where it does not"


class Guided(Method):
    asynchronous = learns_outputs = True

    def __init__(self, auto: Auto) -> None:
        super().__init__(auto.study)
        self._auto, self._analysis = auto, auto.analysis
        self._calls = self._sound = 0
        self._drawn: dict[int, Sample] = {}

    def tell(self, evaluations: Evaluations) -> None:
        self._auto.tell(evaluations)
        self._calls += len(evaluations.u) * (not evaluations.reused)
        self._sound += int(np.sum(~evaluations.crashed))

    def ask(self, request: Request) -> Proposal | Verdict:
        self._auto.memory, self._auto.guidance = dict(self.memory), None
        stored = self._auto.memory.pop(GUIDES, {})
        self._guides = {
            name: Guide(self.study, model, GuideMemory(**stored.get(name, {})))
            for name, model in self.study.cheaper.items()
        }
        self._round: tuple[MarginRound, Guide] | None = None
        self._pending = len(request.pending)
        answer = self._guided(request)
        guides = {name: g.memory.model_dump(mode="json") for name, g in self._guides.items()}
        self.memory = self._auto.memory | {GUIDES: guides}
        if isinstance(answer, Verdict):
            return answer
        room = self._spare / (1 + sum(guide.cost for guide in self._in_use))
        if room < 1 and len(answer.points):
            return Verdict(False, "max_cost")
        points = answer.points[: int(min(room, len(answer.points)))]
        return Proposal(points, self._noted(answer.estimate))

    def conclude(self, rng: np.random.Generator) -> Estimate:
        return self._noted(
            self._described(*self._round, rng) if self._round else self._auto.conclude(rng)
        )

    @property
    def _in_use(self) -> list[Guide]:
        return [guide for guide in self._guides.values() if not guide.memory.dropped]

    @property
    def _spare(self) -> float:
        """The cost that is left."""
        spent = sum(guide.spent for guide in self._guides.values())
        return self.study.max_cost - self._calls - self._pending - spent

    def _guided(self, request: Request) -> Proposal | Verdict:
        guide = self._chosen(request.rng) if self._sound >= TUNING.pilots else None
        if guide and guide.memory.use == "margin" and (answer := self._over_margin(guide, request)):
            return answer
        if guide and not guide.memory.dropped:
            return self._over_inputs(guide, request)
        told = len(self._auto.evaluations.u) if self._calls or self._sound else 0
        wanted = TUNING.pilots * (1 + (self._sound >= TUNING.pilots)) - told - self._pending
        if self._in_use and wanted > 0:
            points = self._auto.design(-(-wanted // request.count) * request.count, request.rng)
            return Proposal(self._analysis.admitted(points, request.rng), Estimate())
        if self._in_use and self._pending:
            return Proposal(request.pending[:0], Estimate())
        return self._auto.ask(request)

    def _chosen(self, rng: np.random.Generator) -> Guide | None:
        """The guide that is accepted, if any. It drops those that have proved useless."""
        for guide in self._in_use:
            memory = guide.memory
            try:
                guide.compare(self._auto.evaluations)
            except UnusableModel as error:
                memory.dropped = str(error)
                continue
            if guide.cost >= 1:
                memory.dropped = f"a run of it costs {guide.cost:.2g} times one of the real model"
            elif memory.use != "margin" and guide.lacks_a_mode():
                memory.dropped = _LACKS_A_MODE
            elif not (memory.use or _is_related(guide)) and self._sound >= 2 * TUNING.pilots:
                memory.dropped = "its limit states have little to do with the real ones"
        accepted = [guide for guide in self._in_use if guide.memory.use or _is_related(guide)]
        if not (best := min(accepted, key=lambda guide: guide.merit, default=None)):
            return None
        if not best.memory.use:
            if self._pending:
                return None
            for other in (guide for guide in self._in_use if guide is not best):
                other.memory.dropped = "another one does more for its cost"
            self._take_up(best, rng)
        return best

    def _take_up(self, guide: Guide, rng: np.random.Generator) -> None:
        """Learn the cheaper model if that can be done, and choose what the correction is over."""
        memory, study, inputs = guide.memory, self.study, self._analysis.inputs.dimension
        suits = isinstance(self._analysis, OnePf) and not study.space.discrete
        suits &= bool(guide.correlations.min() >= TUNING.least_correlation)
        sampled = suits and guide.cost <= TUNING.dearest_sampled
        memory.use = "margin" if suits else "inputs"

        def wide(count: float) -> np.ndarray:
            count = int(max(min(count, self._spare / 3 / guide.cost), 1))
            return self._analysis.admitted(_WIDE * rng.standard_normal((count, dimension)), rng)

        guide.take_over_reused()
        dimension = study.space.dimension
        size = np.clip(1 / guide.cost, 2 * (inputs + 2), max(20 * inputs, 1))
        size = min(size, max(TUNING.most_points / 2, inputs + 2))
        if sampled and inputs > TUNING.most_inputs:
            return
        if size > len(memory.rows):
            guide.run(wide(size - len(memory.rows)), learn=True)
        if not suits:
            return
        surrogate, learnt = guide.surrogate(rng), True
        if sampled:
            true = guide.run(tests := wide(_TESTS))
            errors = np.nanstd(true - surrogate.values(tests), axis=0)
            learnt = bool(np.all(errors <= TUNING.learnt * np.nanstd(true, axis=0)))
        memory.emulator = surrogate.describe() if learnt else None
        if learnt and inputs <= TUNING.few_inputs and not study.stochastic:
            memory.use = "inputs"

    def _over_margin(self, guide: Guide, request: Request) -> Proposal | Verdict | None:
        """None if the correction must be learnt over the inputs from here on, or not at all."""
        told, inputs, memory = self._auto.evaluations, self._analysis.inputs, guide.memory
        this = None if told.crashed.any() else MarginRound(guide, told, inputs, self._drawn)
        if this and this.is_contradicted():
            memory.dropped = _LACKS_A_MODE
        elif this:
            answer, needed = this.learn(request, self._spare), this.estimate.calls_needed or 0
            tested = len(told.u) >= memory.wide + TUNING.probes + 2 * TUNING.pilots
            slow = needed > len(told.u) + TUNING.calls_an_input * (inputs.dimension + 2)
            if not (slow and tested and memory.emulator and not self.study.stochastic):
                self._round = this, guide
                return answer
        elif inputs.dimension > TUNING.most_inputs:
            memory.dropped = "it cannot tell where the real model gives no result"
        memory.use, memory.emulator, memory.samples = "inputs", None, []
        guide.compare(told)
        return None

    def _over_inputs(self, guide: Guide, request: Request) -> Proposal | Verdict:
        """The points that `Auto` asks for go to the model with more variance for its cost."""
        auto, memory, start, count = self._auto, guide.memory, self._auto.memory, request.count
        while True:
            auto.memory, auto.guidance, known = start, guide.guidance(), len(memory.rows)
            answer = auto.ask(replace(request, count=count, rng=request.rng.spawn(1)[0]))
            room = min(TUNING.most_points - known, self._spare / guide.cost)
            wide = all(error > self.study.tolerance for _, error in auto.analysis.errors()[-1:])
            if isinstance(answer, Proposal) and auto.surrogate and wide:
                points = _for_the_guide(auto.surrogate, answer.points, guide.cost)
                if 0 < len(points) <= room:
                    guide.run(points, learn=True)
            if len(memory.rows) == known and count == request.count:
                return answer
            count = max(request.count, known // 4 * (len(memory.rows) > known))

    def _described(self, this: MarginRound, guide: Guide, rng: np.random.Generator) -> Estimate:
        """With sensitivities, and where the guide has emulators, a surrogate and its regions."""
        found, failures = this.estimate, this.failures()
        if not failures:
            return replace(found, warnings=(ADVICE["no_failure_found"],) * (found.pf == 0))
        found = replace(found, sensitivity=table_of(self.study.space, failures))
        if self._analysis.inputs.dimension > TUNING.most_inputs:
            return found
        told = self._auto.evaluations
        guide.run(told.u, learn=True)
        surrogate = trainer.train(self.study, told, Memory(), rng, guide.guidance())
        failing, names = surrogate.mean(failures.u) <= 0, surrogate.system.names
        shares = failures.mass @ failing / (failures.mass @ failing.any(axis=1) + 1e-300)
        inside = surrogate.fails(failures.u)
        return replace(
            found,
            surrogate=surrogate.describe(),
            regions=find_regions(surrogate, failures.u[inside], failures.mass[inside], rng),
            shares=dict(zip(names, shares.tolist(), strict=True)),
        )

    def _noted(self, found: Estimate) -> Estimate:
        guides = {name: guide.memory for name, guide in self._guides.items()}
        said = [
            f"The cheaper model {name} was dropped, as {memory.dropped}. Pf is still that of the "
            "real model."
            for name, memory in guides.items()
            if memory.dropped
        ]
        entries = {n: {"cost": m.cost, "correlation": m.correlation} for n, m in guides.items()}
        return replace(found, warnings=(*found.warnings, *said), cheaper=entries)


def _is_related(guide: Guide) -> bool:
    return bool(guide.correlations.max() >= TUNING.least_correlation)


def _for_the_guide(surrogate: Surrogate, u: Floats, cost: float) -> Floats:
    """The points whose sign is in doubt, if a cheaper run there removes more for its cost."""
    u = u[np.abs(surrogate.target.margin(np.divide(*surrogate.predict(u)))) < _IN_DOUBT]
    pairs = zip(surrogate.emulators, surrogate.inputs(u), strict=True)
    own, cheaper = sum((np.sum(e.deviations(x) ** 2, axis=1) for e, x in pairs), np.zeros(2))
    return u if cheaper > max(cost, TUNING.negligible) * own else u[:0]
