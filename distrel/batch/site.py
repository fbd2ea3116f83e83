"""Where a campaign keeps its jobs' logs, keys and ids. `status` imports this, so it is light."""

import hashlib
import json
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from distrel.arrays import Json
from distrel.batch import detached
from distrel.batch.dialects.base import Listed
from distrel.batch.queues import ASK_SECONDS, BatchSystem
from distrel.errors import DistrelError
from distrel.storage.durable import make_folder, read_file, remove_file, replace_files

CONTROLLER = "controller"
CONTROLLER_ADVICE = (
    "This is the controller's job. If the workers' queue takes only jobs with GPUs or of their "
    "size, name another as `controller.queue` in the profile, or set `controller.directives`."
)
RELEASE_SECONDS = 240.0
"""How long a batch system that does not answer is asked to cancel jobs."""
ROLES = (CONTROLLER, "successor")

_seen: dict[Path, Json] = {}
"""For a reader who may not write to the campaign."""


class Site:
    """Its notes are `submission`, `workers`, `scheduler`, and what `status` last `seen`."""

    def __init__(self, campaign: Path) -> None:
        self.campaign = campaign.resolve()
        self.folder = self.campaign / "cluster"
        self.keys = self.folder / "keys" / "dask.pem"
        self.endings = self.folder / "ended"
        """A script that ends leaves a file here, so that the batch system need not be asked."""

    def log(self, job_name: str) -> Path:
        return self.folder / f"{job_name}.log"

    def job_name(self, role: str, name: str) -> str:
        """In the queue. It finds a job whose id was lost with the answer to its submission."""
        return f"{self._stem(role)}-{_digest(name)}"

    def owns(self, job: Listed, *roles: str) -> bool:
        return job.name.rpartition("-")[0] in map(self._stem, roles)

    def ended(self) -> set[str]:
        with suppress(OSError):
            return {file.name for file in self.endings.iterdir()}
        return set()

    def read(self, name: str) -> Json | None:
        """A note, unless it came with a copy of the campaign and is about the original's jobs."""
        try:
            note: Json = json.loads(read_file(self.folder / f"{name}.json"))
            return note if note.pop("campaign") == str(self.campaign) else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def write(self, name: str, note: Json) -> None:
        make_folder(self.folder)
        text = json.dumps({**note, "campaign": str(self.campaign)}, indent=1)
        replace_files({self.folder / f"{name}.json": text.encode()})

    def erase(self, name: str) -> None:
        remove_file(self.folder / f"{name}.json")

    def release_one_worker(self) -> None:
        """The job that is least missed: the newest of those that have not started, or of all."""
        if (note := self.read("workers")) and note["jobs"]:
            queued = [job for name, job in note["named"].items() if name not in note["joined"]]
            job = [*note["jobs"], *filter(None, queued)][-1]
            BatchSystem(note["kind"], note["clusters"]).cancel([job])
            self.write("workers", note | {"jobs": [each for each in note["jobs"] if each != job]})

    def clear(self) -> int | None:
        """Release the worker jobs and the keys. Counts the jobs; None if some may be left."""
        self.erase("scheduler")  # At this the workers leave, whatever the batch system does.
        shutil.rmtree(self.keys.parent, ignore_errors=True)
        if not (note := self.read("workers")):
            return 0
        system = BatchSystem(note["kind"], note.get("clusters"))
        released = system.purge(
            lambda job: job.id in note["jobs"] or self.owns(job, "worker"), RELEASE_SECONDS
        )
        if released is not None:
            self.erase("workers")
        return released

    def _stem(self, role: str) -> str:
        label = re.sub(r"[^A-Za-z0-9_-]+", "_", self.campaign.name.removesuffix(".zarr"))[:24]
        return f"distrel-{role}-{label}-{_digest(str(self.campaign))}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:8]


@dataclass(frozen=True)
class Submission:
    """The record of a submitted campaign's controller."""

    directory: str
    """Where the command was given."""
    profile: Json | None = None
    scheduler: Json | None = None
    """Its address and the TLS files, under the names that `Placement` has for them."""
    job: str | None = None
    process: Json | None = None
    """A controller is either a batch job or a detached process."""
    continuations: int = 0
    ended: bool = False
    """The controller has said so. Its job may still be leaving the queue."""
    name: str | None = None
    """Of the job. It is noted before the job is submitted, and its id afterwards."""
    successor: str | None = None
    successor_name: str | None = None
    clusters: str | None = None

    @classmethod
    def load(cls, site: Site) -> "Submission | None":
        with suppress(TypeError):
            return cls(**site.read("submission"))  # type: ignore[arg-type]
        return None

    def save(self, site: Site) -> None:
        site.write("submission", asdict(self))

    @property
    def label(self) -> str:
        if self.process:
            return "process {pid} on {host}".format(**self.process)
        return f"job {self.successor or self.job or self.name}"

    @property
    def is_batch_job(self) -> bool:
        return bool(self.job or self.name)

    @property
    def system(self) -> BatchSystem:
        assert self.profile is not None
        return BatchSystem(self.profile["kind"], self.clusters)

    def includes(self, job: Listed, site: Site) -> bool:
        return job.id in (self.job, self.successor) or site.owns(job, *ROLES)

    def state(self, site: Site, fresh: bool, ask: bool = True) -> str | None:
        """A few words on its controller, or None if there neither is one nor will be."""
        if self.process:
            return f"starting as {self.label}" if detached.is_alive(self.process) else None
        if not self.successor_name and self.name in site.ended():
            return None
        about = [self.job, self.name, self.successor]
        if not ask:
            last = site.read("seen")
            gone = last and last["about"] == about and not last["words"]
            return None if gone else f"submitted as {self.label}; `distrel status` knows more"
        # Asking is shared between all who watch the campaign, from whatever process.
        patience = ASK_SECONDS * self.system.dialect.listing_commands
        with _in_turn(site):
            now = time.time()
            for seen in () if fresh else (_seen.get(site.campaign), site.read("seen")):
                if seen and seen["about"] == about and abs(now - seen["time"]) < patience:
                    words: str | None = seen["words"]
                    return words
            words = self._ask(site)
            _seen[site.campaign] = {"about": about, "time": now, "words": words}
            with suppress(DistrelError):
                site.write("seen", _seen[site.campaign])
        return words

    def _ask(self, site: Site) -> str | None:
        try:
            jobs = [job for job in self.system.listed() if self.includes(job, site)]
        except DistrelError as error:  # It is given the benefit of the doubt.
            return f"queued as {self.label}, unless that has changed: {error}"
        wanted = [job for job in jobs if job.id == self.successor] or jobs
        if not (job := next((job for job in wanted if job.state != "ending"), None)):
            return None
        stuck = job.state != "running" and job.reason
        advice = f". {CONTROLLER_ADVICE}" * (job.state == "impossible")
        return f"queued as job {job.id}" + (f", which {job.fate}{advice}" if stuck else "")


def submission_state(campaign: Path, fresh: bool = False, ask: bool = True) -> str | None:
    """A few words on a submitted controller that is queued or starting; None if there is none.

    Unless `fresh`, the answer may be half a minute old. Unless it may `ask` the batch system, it
    goes by the campaign's files, and writes none.
    """
    site = Site(campaign)
    submission = Submission.load(site)
    return None if submission is None or submission.ended else submission.state(site, fresh, ask)


def lost_submission(campaign: Path) -> str | None:
    """For a campaign that nothing runs or will run: a few words, if it was submitted in vain."""
    site = Site(campaign)
    submission = Submission.load(site)
    if submission is None or submission.ended:
        return None
    return f"{submission.label} ended before the campaign could go on; see {site.log(CONTROLLER)}"


def withdraw(campaign: Path) -> bool:
    """Cancel the campaign's jobs and remove its keys. True if anything was queued or running.

    A detached controller is left to find the request to stop.
    """
    site = Site(campaign)
    submission = Submission.load(site)
    controllers: int | None = 0
    if submission and submission.is_batch_job:
        controllers = submission.system.purge(
            lambda job: submission.includes(job, site), RELEASE_SECONDS
        )
    elif submission and submission.process:
        controllers = int(detached.is_alive(submission.process))
    if submission and controllers is not None and not (submission.process and controllers):
        site.erase("submission")
    workers = site.clear()
    if controllers is None or workers is None:
        raise DistrelError(
            f"{campaign}: the batch system would not cancel its jobs. Any that starts will end at "
            "once. Give the command again to release them sooner."
        )
    return bool(workers or (submission and controllers and not submission.ended))


@contextmanager
def _in_turn(site: Site) -> Iterator[None]:
    """Or watchers would all find the last answer too old at once. It only spares the queue, so
    neither a file system without locks nor a watcher that is stuck may hold anyone up."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            import fcntl

            file = stack.enter_context((site.folder / "seen.lock").open("a"))
            for _ in range(50):
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.1)
        yield
