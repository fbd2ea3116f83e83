"""What a campaign's last estimate rested on, rebuilt from its description."""

import numpy as np

from distrel.arrays import Floats
from distrel.job.job import Job
from distrel.problem.space import Space
from distrel.results.view import Campaign
from distrel.storage.evaluations import Records
from distrel.surrogate.margins import Surrogate


def stored_surrogate(campaign: Campaign, points: Records) -> Surrogate:
    """Of a campaign that has one, on its finished `points`."""
    description, system = campaign.surrogate, campaign.system
    assert description and system
    states = Job.restore(campaign.job).limit_states if "plan" in description else None
    outputs = campaign.output_values(points) if states else {}
    return Surrogate.rebuild(
        description, campaign.space, system, points.u, points.g, states, outputs
    )


def design_points(campaign: Campaign, space: Space) -> Floats:
    """In standard normal space, (regions, variables), the largest share first."""
    regions = sorted(campaign.result.regions, key=lambda region: -(region["share"] or 0))
    x = [[region["design_point"][name] for name in space.names] for region in regions]
    u = space.to_standard(np.array(x, dtype=float).reshape(-1, space.dimension))
    return np.asarray(u[np.isfinite(u).all(axis=1)])
