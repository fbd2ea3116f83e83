"""How a job differs from the one that a campaign recorded, and whether the campaign may go on."""

from collections.abc import Collection, Mapping

import numpy as np

from distrel.campaign.outcomes import with_values
from distrel.errors import InputError
from distrel.job.job import Job
from distrel.problem.limit_states import System
from distrel.simulation.model import FUNCTION, PYTHON
from distrel.storage.campaign import Store
from distrel.storage.evaluations import Records

HARMLESS_SHIFT = 1e-3
"""In standard deviations. It moves Pf by under 1% even at 1e-12, so it allows for rounding."""


def differences(old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    return [
        f"{key} was {'added' if key not in old else 'removed' if key not in new else 'changed'}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]


def model_differences(
    store: Store, job: Job, accept_changes: bool, ignored: Collection[str] = ()
) -> list[str]:
    """Refuses a function that another Python recorded, which cannot be told from an edited one."""
    old, new = store.header.model, job.model.fingerprint_like(store.header.model)
    changes = differences(*({k: m[k] for k in m if k not in ignored} for m in (old, new)))
    if (edited := f"{FUNCTION} was changed") not in changes:
        return changes
    python = old[FUNCTION].rpartition(" ")[0] or store.header.versions["python"].rpartition(".")[0]
    if python == PYTHON:
        return changes
    if not accept_changes:
        raise InputError(
            f"{store.path} was run on Python {python}, and this is Python {PYTHON}. A function "
            "given as an object is known by its bytecode, so it cannot be compared. If it is the "
            f"same model, go on with --accept-changes. Otherwise use Python {python}."
        )
    return [f"Python {python} became {PYTHON}" if each == edited else each for each in changes]


def check_continuation(store: Store, job: Job, accept_changes: bool) -> list[str]:
    """Refuse a job that may not continue this campaign. Returns the changes that were accepted."""
    old = Job.restore(store.header.job)
    start_anew = (
        "start a new campaign with another --campaign. If the model is the same, it can build on "
        f'this one with [method] reuse = ["{store.path}"].'
    )
    seed = store.header.seed
    if changes := differences(_course(old, seed), _course(job, seed)):
        raise InputError(
            f"{store.path} is the campaign of a different job: {', '.join(changes)}. "
            f"Undo that, or {start_anew}"
        )
    changes = differences(old.space.definitions(), job.space.definitions())
    # Until the model has given a result there is none to protect, and it is there to be mended.
    if store.marker.names.limit_states:
        changes += model_differences(store, job, accept_changes)
        changes += differences(_failure(old), _failure(job))
    if not changes:
        return []
    what = f"{store.path} was started with a different job: {', '.join(dict.fromkeys(changes))}."
    relabelled = job.space.labels != old.space.labels
    if relabelled or job.space.fields_unlike(old.space) or not _agrees_with_records(store, job):
        raise InputError(
            f"{what} The recorded points mean something else under the new job. "
            f"Undo that, or {start_anew}"
        )
    if not accept_changes:
        raise InputError(
            f"{what} If that cannot alter any result, go on with --accept-changes. "
            f"Otherwise undo it, or {start_anew}"
        )
    return changes


def _course(job: Job, seed: int) -> dict[str, object]:
    """What no campaign can change in mid-course."""
    method = job.method
    return {
        "seed": seed if job.seed is None else job.seed,
        "the list of random variables": job.space.names,
        "model.stochastic": job.stochastic,
        "method.name": method.name,
        "method.reuse": [path.name for path in method.reuse],
        **{f"method.{key}": value for key, value in method.options.model_dump().items()},
    }


def _failure(job: Job) -> dict[str, object]:
    states = job.limit_states
    return {
        **{f"constant {name}": repr(float(value)) for name, value in job.constants.items()},
        **{f"limit_states.{name}": rule.text for name, rule in states.expressions.items()},
        "system": states.arrangement,
        "the question": job.question and job.question.terms,
    }


def _agrees_with_records(store: Store, job: Job) -> bool:
    """Whether the job gives the recorded u and g. Only the model must be taken on trust."""
    names = store.marker.names
    try:
        if names.limit_states and job.system(list(names.lengths)) != System(
            names.limit_states, names.cut_sets
        ):
            return False
        return all(_agrees(store, job, chunk) for chunk in store.table.read())
    except InputError:
        return False


def _agrees(store: Store, job: Job, chunk: Records) -> bool:
    with np.errstate(all="ignore"):
        if not (job.space.shift(chunk.u, chunk.x) <= HARMLESS_SHIFT).all():
            return False
    table = store.table
    rounding = 1e-9 * np.nan_to_num(np.abs(chunk.g)).max(axis=0)
    for rows in table.pieces(chunk):
        g = with_values(job, table.names, rows, table.outputs(rows)).g
        if not np.isclose(g, rows.g, rtol=0, atol=rounding, equal_nan=True).all():
            return False
    return True
