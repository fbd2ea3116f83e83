"""The trainer: from a campaign's evaluations to a surrogate."""

import numpy as np

from distrel.arrays import Rng
from distrel.emulators.transforms import Points
from distrel.methods.auto.memory import Memory
from distrel.methods.auto.sporadic import FailedRuns
from distrel.methods.base import Evaluations, Study
from distrel.surrogate.learning import Observations, plan_for, train_emulators
from distrel.surrogate.margins import Surrogate
from distrel.surrogate.model_inputs import ModelInputs
from distrel.surrogate.target import Target


def train(study: Study, told: Evaluations, memory: Memory, rng: Rng) -> Surrogate:
    """Plan what to learn, and fit an emulator to each quantity. It updates `memory.trainings`."""
    space, sound = study.space, ~told.crashed
    outputs = {name: v if sound.all() else v[sound] for name, v in told.outputs.items()}
    undefined = any(np.isfinite(values[~sound]).any() for values in told.outputs.values())
    observed = Observations(Points(space, told.u[sound]), told.g[sound], outputs, undefined)
    landmarks = np.reshape(memory.hints or memory.anchors, (-1, space.dimension))
    plan = plan_for(observed, study.limit_states, study.model_inputs, landmarks, memory.trainings)
    emulators, memory.trainings = train_emulators(
        observed, plan, memory.trainings, memory.in_doubt, rng
    )
    w = ModelInputs.of(space, study.model_inputs).part(told.u)
    gaps = np.flatnonzero(FailedRuns.sort(w, told.crashed).gaps).tolist()
    target = Target(told.system, study.on_error == "failure")
    return Surrogate(space, target, emulators, told.u, ~sound, plan, gaps)
