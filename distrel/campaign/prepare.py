"""From a job or a campaign to a locked campaign that is ready to run. No cluster starts here.

All input is checked before anything is written.
"""

import os
import platform
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from distrel.arrays import Json
from distrel.campaign.changes import check_continuation
from distrel.campaign.checks.coupling import RENEWED, job_notes
from distrel.campaign.checks.suspects import SUSPECT_CODES, mixed_up_points, suspect_points
from distrel.campaign.faults.failures import failed_points
from distrel.campaign.reuse.rows import gather, inherited_memory
from distrel.errors import InputError
from distrel.execution.placement import Placement
from distrel.execution.receipts import ReceiptBox
from distrel.job.job import Job
from distrel.methods import method_type
from distrel.methods.base import Method, Study
from distrel.results.view import VERIFICATION
from distrel.storage import campaign as storage
from distrel.storage.campaign import Activity, Header, Store, Writer, is_campaign, lock_for_writing
from distrel.storage.durable import persist
from distrel.storage.evaluations import SMALL_CHUNK
from distrel.storage.repair import mend
from distrel.storage.rounds import encode

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Choices:
    """How the user wants a campaign opened."""

    overrides: Sequence[str] = ()
    accept_changes: bool = False
    retry_failed: bool = False
    repair: bool = False
    queued: bool = False
    """A queued controller runs the job as it was submitted, and heeds a stop asked meanwhile."""


@dataclass(frozen=True)
class Opened:
    job: Job
    writer: Writer
    settled: bool
    """The method has had its last word on this very job, so there is nothing to run."""
    method: Callable[[Study], Method] | None = None
    """What runs in place of the job's own."""

    @property
    def path(self) -> Path:
        return self.writer.path

    @property
    def receipts(self) -> ReceiptBox:
        return ReceiptBox(self.writer.control.receipts, self.writer.header.model)


@contextmanager
def prepare_run(
    job: Job | PathLike, campaign: PathLike | None, choices: Choices, placement: Placement | None
) -> Iterator[Opened]:
    """Create the job's campaign, or open the one that it has."""
    if isinstance(job, Job):
        # Its file, if it has one, may no longer describe it.
        job, from_file = job.with_overrides(choices.overrides), False
    elif is_campaign(Path(job)):
        raise InputError(f"{job}: this is a campaign, not a job. Use `distrel resume {job}`.")
    else:
        job, from_file = Job.load(job, choices.overrides), True
    if placement is not None and job.method.max_calls:
        placement.check(job.model)
    given = Path(f"{job.file_name}.zarr" if campaign is None else campaign)
    path = given.expanduser().resolve()
    recipe = list(choices.overrides) if from_file else None
    if not is_campaign(path):
        _require_vacant(given, path)
        _create(path, job, recipe, choices.accept_changes)
    with lock_for_writing(path) as writer:
        yield _open(writer, job, recipe, choices)


@contextmanager
def prepare_resume(
    campaign: PathLike, choices: Choices, placement: Placement | None
) -> Iterator[Opened]:
    """Open a campaign with its job file as that is now, under the overrides given so far."""
    path = Path(campaign).expanduser()
    Store(path)  # So that an error names the path as it was typed.
    with lock_for_writing(path.resolve()) as writer:
        if writer.header.method == VERIFICATION:
            raise InputError(
                f"{path} is a verification. Go on with `distrel verify {path.parent}`."
            )
        job, recipe = current_job(writer, choices, path)
        if placement is not None and job.method.max_calls:
            placement.check(job.model)
        if choices.repair:
            _repair(writer)
        yield _open(writer, job, recipe, choices)


def current_job(store: Store, choices: Choices, typed: Path) -> tuple[Job, list[str] | None]:
    """A campaign's job, from its file if that is still there, and all overrides of that file."""
    header = store.header
    recipe = None if header.overrides is None else [*header.overrides, *choices.overrides]
    description = _relocated(header, store.path)
    source = description["source"]
    if recipe is not None and not choices.queued and Path(source).is_file():
        return Job.load(source, recipe), recipe
    job = Job.restore(description, choices.overrides)
    try:
        job.check()
    except InputError as error:
        if job.source is None or job.source.exists():
            raise
        raise InputError(
            f"{error} If the job has moved, continue with `distrel run JOB --campaign {typed}`."
        ) from None
    return job, recipe


def _repair(writer: Writer) -> None:
    """Only on request: it runs points again that a copy of one file could have brought back."""
    derive = Job.restore(writer.header.job).limit_values
    # First, or a crash could leave a verdict standing over points that are pending again.
    writer.control.announce(Activity())
    for note in mend(writer.table, writer.marker.reused, derive):
        writer.note(note)


def _relocated(header: Header, campaign: Path) -> Json:
    """The job's description, with its new place if it has moved along with the campaign."""
    source, folder = header.job["source"], (campaign / header.route).resolve()
    if source and not Path(source).exists() and (moved := folder / Path(source).name).is_file():
        return header.job | {"source": str(moved), "folder": str(folder)}
    return header.job


def _open(writer: Writer, job: Job, recipe: list[str] | None, choices: Choices) -> Opened:
    writer.table.verify()  # Damage is reported now, not after hours in a queue.
    before, control = writer.header, writer.control
    old = Job.restore(before.job)
    notes = [note for note in before.notes if note not in old.doubts or note in job.doubts]
    if accepted := check_continuation(writer, job, choices.accept_changes):
        notes = [*notes, f"The campaign went on, on the user's word, after {', '.join(accepted)}."]
    has_receipts = persist(control.receipts, lambda: any(control.receipts.glob("*")))
    header = replace(
        before,
        name=job.name,
        job=job.describe(),
        space=job.space.describe(),
        # Receipts count only under the fingerprint that they were left with.
        model=job.model.fingerprint_like(before.model if has_receipts else {}),
        route=os.path.relpath(job.folder.resolve(), writer.path),
        taken=sorted(job.model.taken),
        overrides=recipe,
        notes=notes,
    ).noting(job_notes(job), instead_of=RENEWED)
    again = mixed_up_points(job, writer)
    if len(again):  # Results that were not yet recorded are as mixed up as the others.
        ReceiptBox(control.receipts, header.model).clear()
    if choices.retry_failed:
        again = np.concatenate([again, failed_points(writer), suspect_points(job, writer)])
    settled = (
        not len(again)
        and control.activity().state in ("converged", "unconverged")
        and replace(old.method, reuse=()) == replace(job.method, reuse=())
        and header.job["tables"].get("model") == before.job["tables"].get("model")
        and not (job.question and accepted)
    )
    writer.tidy()
    if not settled:
        # Before the header, or a crash could leave an old verdict standing under a new tolerance.
        control.announce(Activity())
    if len(again):
        writer.reopen(again)
        header = header.noting([], instead_of=SUSPECT_CODES)
    if header != before:
        writer.set_header(header)
    if not choices.queued:
        control.clear_stop()
    return Opened(job, writer, settled)


def _require_vacant(given: Path, path: Path) -> None:
    fix = "Give another folder with --campaign."
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(
                f"{given}: this exists and is not a campaign, so it stays as it is. {fix}"
            )
        parent = next(folder for folder in path.parents if folder.exists())
    except OSError as error:
        raise InputError(f"{given}: {error.strerror}. {fix}") from None
    if path == Path.cwd():
        raise InputError(f"{given}: a campaign cannot be the working folder. {fix}")
    if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
        raise InputError(f"{given}: no folder can be made in {parent}. {fix}")


def _create(path: Path, job: Job, recipe: list[str] | None, accept_changes: bool) -> None:
    names, reused, notes = gather(job, accept_changes)
    packages = {"distrel": "dask-distrel", "numpy": "numpy", "scipy": "scipy", "dask": "dask"}
    header = Header(
        name=job.name,
        method=job.method.name,
        seed=secrets.randbelow(2**31) if job.seed is None else job.seed,
        job=job.describe(),
        space=job.space.describe(),
        model=dict(job.model.fingerprint),
        chunk_rows=_chunk_rows(job),
        created=time.time(),
        versions={name: version(package) for name, package in packages.items()}
        | {"python": platform.python_version()},
        overrides=recipe,
        notes=notes,
    )
    storage.create(path, header, names, reused, encode(inherited_memory(job, reused)))


def _chunk_rows(job: Job) -> int:
    """A result rewrites its chunk, and damage costs a chunk, so only a flood gets large ones."""
    if not method_type(job.method.name).bulk:
        return SMALL_CHUNK
    if not job.model.vectorized:
        return 4096
    return min(2**16, 1 << ((2**19 // job.space.dimension).bit_length() - 1))
