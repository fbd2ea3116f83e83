"""What a report draws on, read from a campaign of any size in one pass."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.problem.question import Section
from distrel.problem.space import Space
from distrel.results.predictions import Predictions, design_points, stored_surrogate
from distrel.results.view import Campaign
from distrel.storage.evaluations import Records
from distrel.surrogate.margins import Surrogate

MOST_DRAWN = 3000
"""Of a campaign without a surrogate, only about so many points are drawn, and some that fail."""
MOST_LISTED = 25
_MOST_FAILING = 200
_MOST_SAMPLED = 500_000

Span = tuple[str, float, float, bool]
"""A task: its worker, its start and end, and whether a simulation in it failed."""


@dataclass(eq=False)
class Evidence:
    campaign: Campaign
    space: Space
    """The random variables. In a sweep or a design, under the constants that the result is for."""
    design: Floats
    """The design points in standard normal space, (regions, variables), the largest share first."""
    at: dict[str, float]
    """The values of the constants that the campaign varies."""
    section: Section | None = None
    points: Records | None = None
    """Every finished point, or an even sample of them."""
    sample: dict[str, Floats] = field(default_factory=dict)
    """The outputs that are numbers, if the points were drawn from the variables' distribution."""
    crashes: list[Records] = field(default_factory=list)
    """The first few simulations without a result, one in each."""
    total: int = 0
    failing: int = 0
    """The simulations at which the system fails."""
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

    def unit(self, name: str) -> str:
        """A variable's own, or else the one in `[units]`."""
        own = dict(zip(self.space.names, self.space.marginals, strict=True)).get(name)
        return (own and own.unit) or self.campaign.job["tables"].get("units", {}).get(name, "")


def collect(campaign: Campaign) -> Evidence:
    space, at, section = campaign.space, {}, None
    if question := campaign.question:
        values = question.answered(campaign.result.design)
        section = Section(question, values)
        space, at = section.space, question.named(values)
    found = Evidence(campaign, space, design_points(campaign, space), at, section)
    _read_points(found)
    if not (points := found.points) or found.damage:
        return found
    if campaign.surrogate and campaign.system and points.ok.any():
        surrogate = stored_surrogate(campaign, points)
        found.surrogate = surrogate.at(section, campaign.system) if section else surrogate
    with suppress(InputError):  # Too few have finished.
        found.predictions = Predictions(campaign, points)
    return found


def most_critical(u: Floats, margins: Floats) -> int:
    """The most likely point that fails, or else the one that comes nearest to failing."""
    distance = np.where(margins <= 0, np.linalg.norm(u, axis=1), np.nan)
    return int(np.nanargmin(distance if (margins <= 0).any() else margins))


def _read_points(found: Evidence) -> None:
    campaign, system, parts, sample = found.campaign, found.campaign.system, [], []
    stride = 1 if campaign.surrogate else campaign.stride(MOST_DRAWN)
    is_sample = campaign.result.method == "mc" and not found.section
    has_outputs, sampled = bool(campaign.outputs or campaign.arrays), 0
    for chunk in campaign.chunks(found.damage.append):
        failing = system.combine(chunk.g) <= 0 if system else np.full(len(chunk), False)
        first = failing & (found.failing + failing.cumsum() <= _MOST_FAILING)
        parts.append(chunk.take(first | (chunk.point % stride == 0)))
        if is_sample and sampled < _MOST_SAMPLED:
            sample.append((chunk.outputs if has_outputs else chunk.g)[chunk.ok & (chunk.round > 0)])
            sampled += len(sample[-1])
        found.total += len(chunk)
        found.failing += int(failing.sum())
        found.causes.update(cause.partition(":")[0] for cause in chunk.cause[chunk.failed])
        listed = np.flatnonzero(chunk.failed)[: MOST_LISTED - len(found.crashes)]
        found.crashes += [chunk.take(row) for row in listed[:, None]]
        found.spans |= _spans(chunk)
    found.points = Records.join(parts) if parts else None
    if sampled:
        names = campaign.outputs if has_outputs else campaign.limit_states
        found.sample = dict(zip(names, np.vstack(sample).T, strict=True))


def _spans(chunk: Records) -> set[Span]:
    """The points of one vectorized call share their times, and count once."""
    differs = (np.diff(chunk.started, prepend=0) != 0) | (np.diff(chunk.failed, prepend=False))
    first = chunk.take(differs & np.isfinite(chunk.started))
    columns = (first.worker, first.started, first.ended, first.failed)
    return set(zip(*(column.tolist() for column in columns), strict=True))
