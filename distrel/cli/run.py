"""`distrel run`, `resume`, `submit`, `verify` and `stop`."""

import shlex
import sys
from contextlib import AbstractContextManager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distrel.cli import options
from distrel.cli.output import ExitCode, print_json, print_result, say, show
from distrel.errors import DistrelError, InputError

if TYPE_CHECKING:
    from distrel.campaign.prepare import Opened
    from distrel.execution.placement import Placement
    from distrel.results.result import Result

_CUT_SHORT = ("interrupted", "stopped", "max_time", "walltime")


@options.placed
def run(
    placement: "Placement",
    job: Annotated[Path, typer.Argument(metavar="JOB", help="The job file, or its folder.")],
    campaign: options.CampaignDir = None,
    overrides: options.Overrides = None,
    accept_changes: options.AcceptChanges = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a job. If it has a campaign already, continue that."""
    from distrel.campaign.prepare import Choices, prepare_run

    opening = prepare_run(job, campaign, Choices(overrides or (), accept_changes), placement)
    _attend(opening, placement, as_json)


@options.placed
def resume(
    placement: "Placement",
    campaign: Annotated[
        Path | None, typer.Argument(metavar="CAMPAIGN", help="The campaign's folder.")
    ] = None,
    named: Annotated[Path | None, typer.Option("--campaign", hidden=True)] = None,
    repair: Annotated[
        bool, typer.Option("--repair", help="Run the points of damaged results again.")
    ] = False,
    retry_failed: options.RetryFailed = False,
    overrides: options.Overrides = None,
    accept_changes: options.AcceptChanges = False,
    as_json: options.AsJson = False,
) -> None:
    """Continue a campaign, also with a larger budget or a tighter tolerance."""
    from distrel.campaign.prepare import Choices, prepare_resume

    paths = {path for path in (campaign, named) if path is not None}
    if len(paths) != 1:
        raise InputError("give one campaign, as in `distrel resume NAME.zarr`.")
    choices = Choices(overrides or (), accept_changes, retry_failed, repair)
    _attend(prepare_resume(paths.pop(), choices, placement), placement, as_json)


@options.placed
def submit(
    placement: "Placement",
    subject: Annotated[
        Path,
        typer.Argument(metavar="JOB_OR_CAMPAIGN", help="A job file, or a campaign to continue."),
    ],
    campaign: options.CampaignDir = None,
    overrides: options.Overrides = None,
    accept_changes: options.AcceptChanges = False,
    retry_failed: options.RetryFailed = False,
    as_json: options.AsJson = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the batch scripts, and do nothing.")
    ] = False,
) -> None:
    """Hand a campaign to a batch system or a Dask scheduler, and return."""
    from distrel.batch.site import CONTROLLER
    from distrel.campaign import handover
    from distrel.campaign.prepare import Choices

    choices = Choices(overrides or (), accept_changes, retry_failed)
    request = handover.Request(subject, campaign, choices, placement)
    if dry_run:
        scripts = handover.render(request)
        if as_json:
            print_json(scripts)
        else:
            parts = (f"# ---- {role} ----\n{text}" for role, text in scripts.items())
            print(*parts, sep="\n", end="")
        return

    site, submission = handover.submit(request, say)
    log = submission and str(site.log(CONTROLLER))
    status = shlex.join(["distrel", "status", str(site.campaign)])
    if as_json:
        job = submission and (submission.job or str((submission.process or {})["pid"]))
        print_json({"campaign": str(site.campaign), "job": job, "log": log, "status": status})
    elif submission:
        show(f"Submitted as {submission.label}\nLog: {log}\nFollow it with: {status}")
    else:
        show(f"Nothing to submit: the campaign has finished.\nSee it with: {status}")


@options.placed
def verify(
    placement: "Placement",
    campaign: options.CampaignArgument,
    calls: Annotated[
        int | None,
        typer.Option("--calls", metavar="N", help="Its simulations in all; 300 by default."),
    ] = None,
    retry_failed: options.RetryFailed = False,
    overrides: options.Overrides = None,
    accept_changes: options.AcceptChanges = False,
    as_json: options.AsJson = False,
) -> None:
    """Test a result by further simulations, whose estimate is right whatever the surrogate."""
    from distrel.campaign.checks.verification import prepare_verification
    from distrel.campaign.prepare import Choices
    from distrel.results.view import Campaign

    command = _command("verify", campaign.expanduser().resolve(), placement)
    choices = Choices(overrides or (), accept_changes, retry_failed)
    with prepare_verification(campaign, calls, choices, placement) as opened:
        own, code = _conducted(opened, placement, command)
    print_result(result := Campaign(campaign).result, as_json)
    if own.stop_reason in _CUT_SHORT:
        say(f"Resume with: {command}")
    elif result.verification:
        code = ExitCode.CONVERGED if result.verification["agrees"] else ExitCode.NOT_CONVERGED
    raise typer.Exit(code)


def stop(campaign: options.CampaignArgument) -> None:
    """End a campaign cleanly, wherever it runs. It can be resumed."""
    from distrel.campaign.halting import stop_campaign

    stopped = stop_campaign(campaign)
    say(f"{campaign} has stopped." if stopped else f"{campaign} was not running.")


def _attend(
    opening: "AbstractContextManager[Opened]", placement: "Placement", as_json: bool
) -> None:
    with opening as opened:
        command = _command("resume", opened.path, placement)
        result, code = _conducted(opened, placement, command)
    print_result(result, as_json)
    if result.stop_reason == "max_calls":
        say(f"Resume with: {command} --set method.max_calls={_larger_budget(opened)}")
    elif result.stop_reason in _CUT_SHORT:
        say(f"Resume with: {command}")
    raise typer.Exit(code)


def _conducted(opened: "Opened", placement: "Placement", command: str) -> "tuple[Result, ExitCode]":
    """The `command` resumes it."""
    from distrel.campaign.controller import conduct
    from distrel.campaign.halting import Interrupted
    from distrel.cli.progress import show_progress

    say(f"Campaign {_near(opened.path)}{', finished earlier' if opened.settled else ''}")
    try:
        # What a model in this process prints must not end up in the result.
        with redirect_stdout(sys.stderr), show_progress() as progress:
            result = conduct(opened, placement, progress=progress)
    except Interrupted as interruption:
        return interruption.result, ExitCode.INTERRUPTED
    except InputError:
        raise
    except DistrelError as error:
        raise DistrelError(f"{error}\nResume with: {command}") from None
    return result, ExitCode.CONVERGED if result.converged else ExitCode.NOT_CONVERGED


def _larger_budget(opened: "Opened") -> int:
    from distrel.job.tables import MOST_CALLS

    budget = opened.job.method.max_calls or 50
    return min(2 * budget, MOST_CALLS) if budget < MOST_CALLS else 2 * budget


def _command(verb: str, campaign: Path, placement: "Placement") -> str:
    words = ["distrel", verb, _near(campaign)]
    for name in options.WHERE:
        if (value := getattr(placement, name)) is not None:
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)


def _near(path: Path) -> str:
    """The path as one would type it here."""
    near = str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else str(path)
    return f"./{near}" if near.startswith("-") else near
