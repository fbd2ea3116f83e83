"""An estimate as a campaign keeps it, with its design points in the engineer's terms."""

import math
from dataclasses import asdict

import numpy as np

from distrel.arrays import Json
from distrel.job.job import Job
from distrel.problem.design_values import alphas, partial_factors
from distrel.problem.space import Space
from distrel.sampling.estimate import Estimate, Region
from distrel.storage.rounds import encode


def store_estimate(estimate: Estimate, job: Job) -> str:
    space, question = job.space, job.question
    if question and estimate.regions:
        space = question.space_at(question.answered(estimate.design))
    side = -1.0 if (estimate.pf or 0.0) > 0.5 else 1.0
    regions = [_described(region, space, side) for region in estimate.regions]
    return encode({**asdict(estimate), "regions": regions})


def _described(region: Region, space: Space, side: float) -> Json:
    u, beta = np.array(region.design_point), math.hypot(*region.design_point)
    alpha = alphas(space, u, side * beta)
    return {
        "design_point": space.as_written(space.to_physical(u)),
        "beta": beta,
        "share": region.share,
        "limit_states": region.limit_states,
        "alpha": alpha,
        "partial_factors": partial_factors(space, u, alpha),
    }
