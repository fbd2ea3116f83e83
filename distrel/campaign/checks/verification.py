"""From a campaign to its verification, locked and ready to run. The campaign is only read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from distrel.campaign.changes import check_continuation
from distrel.campaign.learner import with_outputs
from distrel.campaign.prepare import Choices, Opened, PathLike, current_job, prepare_run
from distrel.errors import InputError
from distrel.execution.placement import Placement
from distrel.job.job import Job
from distrel.job.tables import MOST_CALLS
from distrel.methods.auto.scattered.forecast import Forecast
from distrel.methods.base import Evaluations, Study
from distrel.methods.verification import Claim, Verification
from distrel.problem.question import Section
from distrel.results.predictions import design_points, stored_surrogate
from distrel.results.view import LIVE, VERIFICATION, Campaign, verification_path
from distrel.sampling.seeds import run_seeds
from distrel.storage.campaign import Store, is_campaign

DEFAULT_CALLS = 300


@contextmanager
def prepare_verification(
    campaign: PathLike,
    calls: int | None,
    choices: Choices,
    placement: Placement,
    job: Job | None = None,
) -> Iterator[Opened]:
    """For so many `calls` in all: by default as many as were last asked for."""
    given = Path(campaign).expanduser()
    verified, store = Campaign(given), Store(given.resolve())
    _require_verifiable(verified)
    path = verification_path(store)
    earlier = Store(path) if is_campaign(path) else None
    if calls is None:
        calls = earlier.header.job["tables"]["method"]["max_calls"] if earlier else DEFAULT_CALLS
    if not 1 <= calls <= MOST_CALLS:
        raise InputError(f"the calls must be from 1 to {MOST_CALLS:,}, not {calls:,}.")
    # A round that was drawn counts only when whole.
    calls = max(calls, earlier.marker.points if earlier else 0)
    job = job.with_overrides(choices.overrides) if job else current_job(store, choices, given)[0]
    check_continuation(store, job, choices.accept_changes)
    seed = run_seeds(np.arange(1), store.header.seed, len(VERIFICATION))[0]
    own = [f"seed={seed}", f"method.max_calls={calls}", "method.asynchronous=false"]
    choices = replace(choices, overrides=[*own, "method.reuse=[]"], accept_changes=True)
    with prepare_run(job, path, choices, placement) as opened:
        if (header := opened.writer.header).method != VERIFICATION:
            opened.writer.set_header(replace(header, method=VERIFICATION))
        yield replace(opened, method=lambda s: Verification(s, _claim(verified, s, job), calls))


def _require_verifiable(campaign: Campaign) -> None:
    result, name = campaign.result, campaign.path
    if campaign.state in LIVE:
        raise InputError(f"{name} is {campaign.state}. Wait for it, or end it with `distrel stop`.")
    if result.method == VERIFICATION:
        raise InputError(f"{name} is a verification. Give the campaign that holds it.")
    for table in campaign.job["tables"].keys() & {"life", "observations"}:
        raise InputError(f"{name} has [{table}], whose Pf is not that of single runs failing.")
    if not (campaign.surrogate and result.interval):
        raise InputError(
            f"{name} has no surrogate to verify. Resume it until it has an estimate."
            if result.method == "auto"
            else f"{name} has no surrogate to verify, as its method is {result.method}. To check "
            "it, run its job with another method."
        )


def _claim(campaign: Campaign, study: Study, job: Job) -> Claim:
    result, rows = campaign.result, campaign.evaluations()
    surrogate, section = stored_surrogate(campaign, rows), None
    if question := campaign.question:
        section = Section(question, question.answered(result.design))
        surrogate = surrogate.at(section, surrogate.system)
    pf = result.pf or max(result.interval or ())
    claim = Claim(pf, design_points(campaign, surrogate.space), surrogate.depth, section)
    if "scatter" not in (campaign.surrogate or ()):
        return claim
    # The stored surrogate is of the limit states alone, and knows nothing of a history.
    study = with_outputs(study, job)
    outputs = campaign.output_values(rows) if study.limit_states else {}
    forecast = Forecast(study, Evaluations(rows.u, rows.g, surrogate.system, outputs=outputs), {})
    return replace(claim, margin=lambda u: forecast.depth(section.embed(u) if section else u))
