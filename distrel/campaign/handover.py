"""Handing a campaign to a batch system or a scheduler."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from distrel.batch import detached
from distrel.batch.continuation import queue_first
from distrel.batch.scripts import Scripts
from distrel.batch.site import CONTROLLER, Site, Submission, submission_state
from distrel.campaign.prepare import Choices, prepare_resume, prepare_run
from distrel.errors import DistrelError, InputError, Say
from distrel.execution.connection import connect
from distrel.execution.placement import Placement
from distrel.job.job import Job
from distrel.storage.campaign import Store, is_campaign


@dataclass(frozen=True)
class Request:
    subject: Path
    """A job file or a campaign."""
    campaign: Path | None
    choices: Choices
    placement: Placement


def submit(request: Request, say: Say = print) -> tuple[Site, Submission | None]:
    """Returns once the controller is queued, or with None if the campaign has already finished."""
    job, site = _understand(request)
    placement = request.placement
    placement.check_tools(job.model)
    submission = Submission(str(Path.cwd()))
    if placement.profile:
        scripts = Scripts(placement.profile, site, job.model.settings, Path.cwd())
        script = scripts.controller()
        if placement.profile.has_worker_jobs:
            scripts.workers_system.vet(scripts.worker("worker"))
        submission = replace(submission, profile=placement.profile.model_dump(mode="json"))
    else:
        submission = replace(submission, scheduler=_describe_scheduler(placement, job, site))
    if queued := submission_state(site.campaign, fresh=True):
        raise DistrelError(
            f"{site.campaign} is already submitted ({queued}). "
            "Wait for it, or end it with `distrel stop`."
        )

    prepare = (
        prepare_resume if is_campaign(request.subject) else partial(prepare_run, request.subject)
    )
    # The controller reads the submission under this lock, and so cannot start too early.
    with prepare(site.campaign, request.choices, None) as opened:
        if opened.settled:
            return site, None
        site.folder.mkdir(exist_ok=True)
        log = str(site.log(CONTROLLER))
        if placement.profile is None:
            process = _on_scheduler(
                placement, detached.start_beside_scheduler, str(site.campaign), log
            )
            submission = replace(submission, process=process)
        elif placement.profile.kind == "local":
            submission = replace(submission, process=detached.start(["bash", "-c", script], log))
        else:
            return site, queue_first(scripts, submission, say)
        submission.save(site)
    return site, submission


def render(request: Request) -> dict[str, str]:
    """The scripts that `submit` would lead to, by role. Nothing is written or started."""
    job, site = _understand(request)
    if (profile := request.placement.profile) is None:
        raise InputError("--dry-run prints the scripts of a --cluster profile. Give one.")
    scripts = Scripts(profile, site, job.model.settings, Path.cwd())
    return {CONTROLLER: scripts.controller(), "worker": scripts.example_worker()}


def _understand(request: Request) -> tuple[Job, Site]:
    placement = request.placement
    if placement.cluster is None and placement.scheduler is None:
        raise InputError(
            "say where to: give --cluster PROFILE or --scheduler ADDRESS. To run in the "
            "background here, use the profile from `distrel example local`."
        )
    if is_campaign(request.subject):
        path = request.subject
        if request.campaign and request.campaign.resolve() != path.resolve():
            raise InputError(f"{path} is a campaign already. Leave out --campaign.")
        job = Job.restore(Store(path).header.job, request.choices.overrides)
    else:
        job = Job.load(request.subject, request.choices.overrides)
        path = request.campaign or Path(f"{job.file_name}.zarr")
    placement.check_request(job.model)
    return job, Site(path.expanduser())


def _describe_scheduler(placement: Placement, job: Job, site: Site) -> dict[str, str]:
    """How a controller on the scheduler's machine reaches it."""
    names = ("tls_ca_file", "tls_cert", "tls_key")
    tls = {name: str(file.resolve()) for name in names if (file := getattr(placement, name))}
    folder = next(path for path in (site.campaign, *site.campaign.parents) if path.exists())
    needed = [str(folder), *tls.values(), *(str(job.folder / name) for name in job.model.sources)]
    address, unseen = _on_scheduler(placement, detached.inspect_scheduler, needed)
    if unseen:
        raise InputError(
            f"--scheduler: its machine cannot read {unseen[0]}. The controller runs there, so put "
            "the job and the campaign on a file system that it shares, or submit from there."
        )
    return {"scheduler": address, **tls}


def _on_scheduler(placement: Placement, function: Any, *arguments: object) -> Any:
    with connect(str(placement.scheduler), placement.tls) as client:
        try:
            return client.run_on_scheduler(function, *arguments)
        except Exception as error:
            raise DistrelError(
                f"the scheduler cannot host the controller: {error!r}. It needs distrel "
                "installed, and leave to write to the campaign."
            ) from None
