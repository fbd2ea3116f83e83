"""What a report draws on, read from a campaign of any size in one pass."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.job.job import Job
from distrel.problem.section import Section
from distrel.problem.space import Space
from distrel.results.predictions import Predictions
from distrel.results.view import Campaign
from distrel.storage.evaluations import Records
from distrel.surrogate.margins import Surrogate

MOST_DRAWN = 3000
"""Of a campaign without a surrogate, only about so many points are drawn."""
MOST_LISTED = 25

Span = tuple[str, float, float, bool]
"""A task: its worker, its start and end, and whether a simulation in it failed."""


@dataclass
class Evidence:
    space: Space
    """The random variables. In a sweep or a design, under the constants that the result is for."""
    design: Floats
    """The design points in standard normal space, (regions, variables), the largest share first."""
    at: dict[str, float]
    """The values of the constants that the campaign varies."""
    section: Section | None = None
    points: Records | None = None
    """Every finished point, or an even sample of them."""
    crashes: list[Records] = field(default_factory=list)
    """The first few failed simulations, one in each."""
    total: int = 0
    causes: Counter[str] = field(default_factory=Counter)
    spans: set[Span] = field(default_factory=set)
    damage: list[Exception] = field(default_factory=list)
    surrogate: Surrogate | None = None
    predictions: Predictions | None = None

    def to_physical(self, u: Floats) -> Floats:
        """With a column for each of the campaign's variables."""
        if self.section:
            return self.section.whole.to_physical(self.section.embed(u))
        return self.space.to_physical(u)


def collect(campaign: Campaign) -> Evidence:
    space, at, section, parts = campaign.space, {}, None, []
    if question := campaign.question:
        values = question.answered(campaign.result.design)
        section = Section(question, values)
        space, at = section.space, question.named(values)
    found = Evidence(space, _design_points(campaign, space), at, section)
    description, system = campaign.surrogate, campaign.system
    stride = 1 if description else campaign.stride(MOST_DRAWN)
    for chunk in campaign.chunks(found.damage.append):
        found.total += len(chunk)
        parts.append(chunk.take(chunk.point % stride == 0))
        found.causes.update(cause.partition(":")[0] for cause in chunk.cause[chunk.failed])
        listed = np.flatnonzero(chunk.failed)[: MOST_LISTED - len(found.crashes)]
        found.crashes += [chunk.take(row) for row in listed[:, None]]
        found.spans |= _spans(chunk)
    points = found.points = Records.join(parts) if parts else None
    if description and system and points and points.ok.any() and not found.damage:
        states = Job.restore(campaign.job).limit_states if "plan" in description else None
        outputs = campaign.output_values(points) if states else {}
        found.surrogate = Surrogate.rebuild(
            description, campaign.space, system, points.u, points.g, states, outputs
        )
        if section:
            found.surrogate = found.surrogate.at(section, system)
    if points and not found.damage:
        with suppress(InputError):  # Too few have finished.
            found.predictions = Predictions(campaign, points)
    return found


def _design_points(campaign: Campaign, space: Space) -> Floats:
    regions = sorted(campaign.result.regions, key=lambda region: -(region["share"] or 0))
    points = [region["design_point"] for region in regions]
    columns = [space.inputs.column(name, (at[name] for at in points)) for name in space.names]
    u = space.to_standard(np.column_stack(columns))
    return np.asarray(u[np.isfinite(u).all(axis=1)])


def _spans(chunk: Records) -> set[Span]:
    """The points of one vectorized call share their times, and count once."""
    differs = (np.diff(chunk.started, prepend=0) != 0) | (np.diff(chunk.failed, prepend=False))
    first = chunk.take(differs & np.isfinite(chunk.started))
    columns = (first.worker, first.started, first.ended, first.failed)
    return set(zip(*(column.tolist() for column in columns), strict=True))
