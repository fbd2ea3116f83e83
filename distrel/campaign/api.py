"""`distrel.run`, `distrel.resume` and `distrel.verify`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from distrel.campaign.checks.verification import prepare_verification
from distrel.campaign.controller import conduct
from distrel.campaign.prepare import PathLike, prepare_resume, prepare_run
from distrel.campaign.progress import python_progress
from distrel.campaign.python_terms import python_terms
from distrel.execution.placement import Placement
from distrel.files.arguments import checked, not_on_windows
from distrel.job.job import Job
from distrel.job.overrides import listed
from distrel.results.result import Result
from distrel.results.view import Campaign

if TYPE_CHECKING:
    from distributed import Client


@not_on_windows
@checked
@python_terms()
def run(
    job: Job | PathLike,
    campaign: PathLike | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    cluster: PathLike | None = None,
    overrides: Sequence[str] = (),
    accept_changes: bool = False,
) -> Result:
    """Run a job, or continue its campaign, which is `<name>.zarr` unless given.

    The simulations run on a Dask `client`, on a `cluster` profile, or on so many local `workers`:
    by default one for each core, and with 0 in this process. Each override is like `--set`, as in
    "method.batch=4". A campaign that stops early returns a result that is not `converged`.
    """
    placement = _placement(client, workers, cluster)
    opening = prepare_run(job, campaign, listed(overrides), accept_changes, placement)
    with opening as opened, python_progress(opened.writer) as progress:
        return conduct(opened, placement, progress)


@not_on_windows
@checked
@python_terms()
def resume(
    campaign: PathLike,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    cluster: PathLike | None = None,
    overrides: Sequence[str] = (),
    accept_changes: bool = False,
    retry_failed: bool = False,
) -> Result:
    """Continue a campaign, with the arguments of `run`. `retry_failed` runs failed points again.

    A campaign stores no code: if the model is a function object, call `run` with the job again.
    """
    placement = _placement(client, workers, cluster)
    opening = prepare_resume(
        campaign, listed(overrides), accept_changes, placement, retry_failed=retry_failed
    )
    with opening as opened, python_progress(opened.writer) as progress:
        return conduct(opened, placement, progress)


@not_on_windows
@checked
@python_terms()
def verify(
    campaign: PathLike,
    calls: int | None = None,
    *,
    job: Job | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    cluster: PathLike | None = None,
    overrides: Sequence[str] = (),
    accept_changes: bool = False,
    retry_failed: bool = False,
) -> Result:
    """The campaign's result, with the `verification` that so many further `calls` in all give.

    It takes the arguments of `resume`, and the `job` again if its model is a function object.
    """
    placement = _placement(client, workers, cluster)
    opening = prepare_verification(
        campaign, calls, listed(overrides), accept_changes, placement, retry_failed, job
    )
    with opening as opened, python_progress(opened.writer) as progress:
        conduct(opened, placement, progress)
    return Campaign(campaign).result


def _placement(client: "Client | None", workers: int | None, cluster: PathLike | None) -> Placement:
    return Placement(
        workers=workers, cluster=None if cluster is None else Path(cluster), client=client
    )
