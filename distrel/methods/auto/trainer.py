"""The trainer: from a campaign's evaluations to a surrogate."""

import numpy as np

from distrel.emulators.transforms import Points
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.sporadic import FailedRuns
from distrel.methods.base import Evaluations, Study
from distrel.problem.space import Space
from distrel.surrogate.learning import Guidance, Observations, plan_for, train_emulators
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs
from distrel.surrogate.target import Target


def train(
    study: Study,
    told: Evaluations,
    memory: Memory,
    rng: np.random.Generator,
    guidance: Guidance | None = None,
) -> Surrogate:
    """Plan what to learn, and fit an emulator to each quantity. It updates `memory.trainings`."""
    space, observed = study.space, observations(study.space, told)
    landmarks = np.reshape(memory.hints or memory.anchors, (-1, space.dimension))
    plan = plan_for(observed, study.limit_states, study.model_inputs, landmarks, memory.trainings)
    emulators, memory.trainings = train_emulators(
        observed, plan, memory.trainings, memory.in_doubt, rng, guidance
    )
    w = ModelInputs.of(space, study.model_inputs).part(told.u)
    gaps = np.flatnonzero(FailedRuns.sort(w, told.crashed).gaps).tolist()
    target = Target(told.system, study.on_error == "failure")
    return Surrogate(space, target, emulators, told.u, told.crashed, plan, gaps)


def observations(space: Space, told: Evaluations) -> Observations:
    sound = ~told.crashed
    outputs = {name: v if sound.all() else v[sound] for name, v in told.outputs.items()}
    undefined = any(np.isfinite(values[~sound]).any() for values in told.outputs.values())
    return Observations(Points(space, told.u[sound]), told.g[sound], outputs, undefined)
