"""The pages of `distrel serve`. They read little, and need neither SciPy nor Matplotlib."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distrel.batch.site import Site
from distrel.errors import DistrelError
from distrel.report.wording import fill
from distrel.results.view import Campaign

_LATEST_RUNS = 64
_LATEST_FAILURES = 10
_LATEST_ROUNDS = 10


def overview(paths: Sequence[Path], token: str) -> str:
    """A campaign that cannot be read has its error in its place."""
    campaigns: list[Campaign | str] = []
    for path in paths:
        try:
            campaigns.append(Campaign(path, ask_queue=False))
        except DistrelError as error:
            campaigns.append(str(error))
    return fill("overview.html", campaigns=campaigns, token=token)


def progress(campaign: Campaign, token: str, alone: bool) -> str:
    """A campaign that is served `alone` has no list to lead back to."""
    return fill(
        "live.html",
        campaign=campaign,
        result=campaign.result,
        pace=seconds_per_call(campaign),
        runs=campaign.latest(max(_LATEST_RUNS, 2 * campaign.running)),
        crashes=campaign.latest(_LATEST_FAILURES, failed=True),
        jobs=Site(campaign.path).read("workers"),
        token=token,
        alone=alone,
    )


def seconds_per_call(campaign: Campaign) -> float | None:
    """By the clock, with all workers at work. The median leaves out a pause before a resume."""
    rounds = campaign.rounds()
    rising = np.unique(rounds["calls"], return_index=True)[1][-_LATEST_ROUNDS - 1 :]
    paces = np.diff(rounds["time"][rising]) / np.diff(rounds["calls"][rising])
    return float(np.median(paces[paces > 0])) if (paces > 0).any() else None
