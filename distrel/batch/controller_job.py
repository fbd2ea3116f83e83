"""The record of a submitted campaign's controller. `status` imports this, so it stays light."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from distrel.arrays import Json
from distrel.batch import detached
from distrel.batch.dialects.base import Listed
from distrel.batch.queues import ASK_SECONDS, BatchSystem
from distrel.batch.site import CONTROLLER, CONTROLLER_ADVICE, RELEASE_SECONDS, Site
from distrel.errors import DistrelError

ROLES = (CONTROLLER, "successor")

_seen: dict[Path, Json] = {}
"""For a reader who may not write to the campaign."""


@dataclass(frozen=True)
class Submission:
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
