"""`distrel.run`, `distrel.resume` and `distrel.verify`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from distrel.campaign.checks.verification import prepare_verification
from distrel.campaign.controller import conduct
from distrel.campaign.prepare import Choices, PathLike, prepare_resume, prepare_run
from distrel.campaign.progress import python_progress
from distrel.errors import DistrelError
from distrel.execution.placement import Placement
from distrel.files.arguments import checked, not_on_windows
from distrel.job.job import Job
from distrel.job.overrides import listed
from distrel.results.result import Result
from distrel.results.view import Campaign

_COMMANDS = (
    (r"`distrel run JOB --campaign ([^`]*)`", r'distrel.run(JOB, "\1")'),
    (r"`distrel resume (?!-)((?:(?! --)[^`])*)`", r'distrel.resume("\1")'),
)
_FLAGS = (
    (r"--set ([\w.]+=\S*[^\s.,;])", r'overrides=["\1"]'),
    (r"--accept-changes\b", "accept_changes=True"),
    (r"--retry-failed\b", "retry_failed=True"),
    (r"--(workers|cluster)(?=:)", r"\1"),
    (r"--(campaign|workers|cluster)\b", r"`\1`"),
    (r"resume with --repair\b", "run `distrel resume --repair`"),
    (r"--scheduler\b", "`client`"),
)
if TYPE_CHECKING:
    from distributed import Client


def in_python_terms(text: str) -> str:
    """Between a message's first and last line stands what a model printed, which stays."""
    lines = text.split("\n")
    for end in {0, len(lines) - 1}:
        lines[end] = _translated(lines[end])
    return "\n".join(lines)


def _translated(line: str) -> str:
    for pattern, replacement in _COMMANDS:
        line = re.sub(pattern, replacement, line)
    # A command that Python has no counterpart of keeps its flags.
    parts = re.split(r"(`distrel [^`]*`)", line)
    for pattern, replacement in _FLAGS:
        parts[::2] = [re.sub(pattern, replacement, part) for part in parts[::2]]
    return "".join(parts)


@contextmanager
def python_terms() -> Iterator[None]:
    """Errors for those who call distrel from Python, which has arguments in place of flags."""
    try:
        yield
    except DistrelError as error:
        error.args = tuple(in_python_terms(a) if isinstance(a, str) else a for a in error.args)
        raise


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
    placement = Placement(workers, cluster, client=client)
    opening = prepare_run(job, campaign, Choices(listed(overrides), accept_changes), placement)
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
    placement = Placement(workers, cluster, client=client)
    choices = Choices(listed(overrides), accept_changes, retry_failed)
    opening = prepare_resume(campaign, choices, placement)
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
    placement = Placement(workers, cluster, client=client)
    choices = Choices(listed(overrides), accept_changes, retry_failed)
    opening = prepare_verification(campaign, calls, choices, placement, job)
    with opening as opened, python_progress(opened.writer) as progress:
        conduct(opened, placement, progress)
    return Campaign(campaign).result
