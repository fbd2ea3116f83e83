"""The folder in which a campaign keeps the logs, keys and ids of its jobs."""

import hashlib
import json
import re
import shutil
from contextlib import suppress
from pathlib import Path

from distrel.arrays import Json
from distrel.batch.dialects.base import Listed
from distrel.batch.queues import BatchSystem
from distrel.storage.durable import make_folder, read_file, remove_file, replace_files

CONTROLLER = "controller"
CONTROLLER_ADVICE = (
    "This is the controller's job. If the workers' queue takes only jobs with GPUs or of their "
    "size, name another as `controller.queue` in the profile, or set `controller.directives`."
)
RELEASE_SECONDS = 240.0
"""How long a batch system that does not answer is asked to cancel jobs."""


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
