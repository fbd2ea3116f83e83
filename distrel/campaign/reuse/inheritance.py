"""What `auto` need not do again, because a campaign that it reuses has done it."""

import json

import numpy as np
from scipy.spatial.distance import cdist

from distrel.arrays import Json
from distrel.job.job import Job
from distrel.results.view import Campaign
from distrel.storage.campaign import Store
from distrel.storage.evaluations import Records

LAST_ASK = "last_ask"
"""The seed and the round whose random numbers gave a verdict. With them it is reached again."""
_NEAR = (0.5, 0.15)
"""A point stands in for another within this distance, plus this share of its radius."""


def inherited_memory(job: Job, reused: Records | None) -> Json:
    """The method's first memory. The very same question takes over all that was remembered.

    A converged campaign has searched its standard normal space for other failure modes. It vouches
    for this one if the reused points lie here much as its own lay there.
    """
    vouched = []
    for path in job.method.reuse if reused and job.method.name == "auto" else ():
        if not path.is_dir() or (old := Campaign(path)).state != "converged":
            continue
        result, chunks = old.result, list(old.chunks(on_damage=lambda _: None))
        cases = [result.pf, *(point["pf"] for point in result.sweep or ())]
        if before := result.prior or (result.life and {"life": result.life}):
            # It has searched in its last period, as that was without the observations.
            cases = [(before["life"][-1]["period"] if before["life"] else before)["pf"]]
        if result.method != "auto" or not any(cases) or not chunks or reused is None:
            continue
        rows, memory = Records.join(chunks), {"vouched": min(filter(None, cases))}
        if _is_same(job, reused, old, rows):
            last_ask = {LAST_ASK: [result.seed, result.rounds]}
            return {**last_ask, **json.loads(Store(path).marker.memory), **memory}
        vouched += [memory] * _lie_alike(job, reused, old, rows)
    return min(vouched, key=lambda memory: memory["vouched"], default={})


def _is_same(job: Job, reused: Records, old: Campaign, rows: Records) -> bool:
    terms = [question and question.terms for question in (job.question, old.question)]
    return (
        terms[0] == terms[1]
        and job.space.definitions() == old.space.definitions()
        and job.limit_states.arrangement == Job.restore(old.job).limit_states.arrangement
        and np.array_equal(reused.x, rows.x)
        and np.array_equal(reused.g, rows.g, equal_nan=True)
    )


def _lie_alike(job: Job, reused: Records, old: Campaign, rows: Records) -> bool:
    names = job.space.names
    searched = [name for name in names if name in job.model.taken] or list(names)
    searched += job.question.names if job.question else ()
    if not set(searched) <= set(old.variables):
        return False
    here = reused.u[:, [names.index(name) for name in searched]]
    there = rows.u[:, [old.variables.index(name) for name in searched]]
    gaps = cdist(there, here, "chebyshev").min(axis=1)
    return bool((gaps <= _NEAR[0] + _NEAR[1] * np.abs(there).max(axis=1)).all())
