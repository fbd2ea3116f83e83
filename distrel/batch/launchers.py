"""The two ways to start a worker job: as a child process, or through a batch system."""

import hashlib
import math
import re
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from distrel.batch.queues import ASK_SECONDS, Refusal
from distrel.batch.scripts import Scripts
from distrel.errors import DistrelError
from distrel.simulation.processes.guarded import GuardedProcess, thread_limits
from distrel.simulation.solver.logs import end_of

_LOG_BYTES = 3000
_LOOK_SECONDS = 1.0
_FIRST_ASK_SECONDS = 8.0
"""By then a job that can never start has been given its reason."""
_QUIET = {
    "DASK_LOGGING__DISTRIBUTED": "critical",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


@dataclass(frozen=True)
class Ending:
    words: str | None
    """For an error message. None if the job's end says nothing about the next one."""
    node: str | None = None
    final: bool = False
    """No job like it can ever start."""


class Launcher(ABC):
    """Starts worker jobs. The workers of the job `name` call themselves `name` or `name-N`."""

    can_avoid = False
    renews = False
    """A new job would have more time left than an old one."""
    has_worked = False
    """Jobs that fail to start are then an outage, and no fault of the profile."""
    trouble: str | None = None

    @abstractmethod
    def launch(self, name: str, avoid: Collection[str]) -> None:
        """Raises `DistrelError`. After an unanswered `Refusal`, the job is taken to exist."""

    @abstractmethod
    def ended(self, names: Collection[str]) -> dict[str, Ending]:
        """Those of the jobs that are known to be over."""

    @abstractmethod
    def release(self, names: Collection[str]) -> None: ...

    @abstractmethod
    def close(self, hand_over: bool) -> None:
        """With `hand_over`, jobs that can outlive this process are left for the next one."""

    def adopt(self) -> dict[str, bool]:
        """The jobs that an earlier controller left, with whether each had joined it."""
        return {}

    def joined(self, name: str) -> None:  # noqa: B027
        """A worker of the job has reached the scheduler."""


class ProcessLauncher(Launcher):
    """Starts workers as plain commands that die with this process.

    Dask's own way, through `multiprocessing`, runs a script with no `__main__` guard again in
    each worker, changes this process's environment, and lets Ctrl-C reach the workers first.
    """

    def __init__(
        self, command: Callable[[str], list[str]], log: Callable[[str], Path] | None = None
    ) -> None:
        """Both take a job's name. Without `log`, what models print shows on standard error."""
        self._command = command
        self._log = log
        self._processes: dict[str, GuardedProcess] = {}

    def launch(self, name: str, avoid: Collection[str]) -> None:
        command, limits = self._command(name), thread_limits(1)
        try:
            if self._log is None:
                process = GuardedProcess(command, limits | _QUIET, stdout=subprocess.DEVNULL)
            else:
                with self._log(name).open("ab") as log:
                    process = GuardedProcess(command, limits, stdout=log, stderr=log)
        except OSError as error:
            raise DistrelError(f"{command[0]} could not be run: {error}") from None
        self._processes[name] = process

    def ended(self, names: Collection[str]) -> dict[str, Ending]:
        endings = {}
        for name in names:
            if (code := self._processes[name].exit_code) is not None:
                words = self._log and _quote_log(self._log(name))
                endings[name] = Ending(words or f"The last one ended with code {code}.")
        return endings

    def release(self, names: Collection[str]) -> None:
        for name in names:
            self._processes.pop(name).kill()

    def close(self, hand_over: bool) -> None:
        self.release(list(self._processes))


class BatchLauncher(Launcher):
    """Keeps its jobs in a note, so that another process can adopt them or release them."""

    renews = True

    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts
        self._site = scripts.site
        self._system = scripts.workers_system
        self.can_avoid = self._system.dialect.can_avoid
        self._shape = hashlib.sha256(ascii(scripts.worker("worker")).encode()).hexdigest()
        self._jobs: dict[str, str | None] = {}
        """The id is None until the queue shows what became of an unanswered submission."""
        self._joined: set[str] = set()
        self._adopted: set[str] = set()
        self._unwanted: set[str] = set()
        """Names in the queue of jobs that may have outlived their release."""
        self._next_ask = time.monotonic() + _FIRST_ASK_SECONDS
        self._next_look = -math.inf
        self._site.endings.mkdir(parents=True, exist_ok=True)

    def adopt(self) -> dict[str, bool]:
        note = self._site.read("workers") or {}
        if note.get("shape") != self._shape:
            self._site.clear()
            return {}
        self._jobs, self.has_worked = note["named"], note["has_worked"]
        self._joined, self._adopted = set(note["joined"]), set(self._jobs)
        self._unwanted = set(note["unwanted"])
        self._next_ask = time.monotonic()
        return {name: name in self._joined for name in self._jobs}

    def joined(self, name: str) -> None:
        self.has_worked = True
        self._joined.add(name)
        self._keep_note()

    def launch(self, name: str, avoid: Collection[str]) -> None:
        script = self._scripts.worker(name, avoid)
        self._jobs[name] = None
        self._keep_note()
        try:
            self._jobs[name] = self._system.submit(script, self._site.folder)
        except Refusal as refusal:
            if refusal.outlook != "unanswered":
                del self._jobs[name]
                # A refusal counts as a look at the queue.
                self._next_ask = max(self._next_ask, time.monotonic() + ASK_SECONDS)
            raise
        finally:
            self._keep_note()

    def ended(self, names: Collection[str]) -> dict[str, Ending]:
        now, endings = time.monotonic(), {}
        if not names:
            self.trouble = None
        elif now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            endings = {name: self._ending(name) for name in self._site.ended() & set(names)}
        if now >= self._next_ask and (len(endings) < len(names) or self._unwanted):
            try:
                endings = self._ask(names) | endings
            except DistrelError as error:
                self.trouble = f"the batch system does not answer, and is asked again: {error}"
            self._next_ask = time.monotonic() + self._system.dialect.listing_commands * ASK_SECONDS
        return endings

    def release(self, names: Collection[str]) -> None:
        ids = {name: self._jobs.pop(name) for name in names}
        self._joined -= set(names)
        cancelled = self._system.cancel([job for job in ids.values() if job])
        self._unwanted |= {self._name(n) for n, job in ids.items() if not (job and cancelled)}
        self._keep_note()

    def close(self, hand_over: bool) -> None:
        if not hand_over:
            self._system.cancel([job for job in self._jobs.values() if job])
            self._site.clear()

    def _name(self, name: str) -> str:
        return self._site.job_name("worker", name)

    def _ask(self, names: Collection[str]) -> dict[str, Ending]:
        listing = self._system.listed()
        strays = [job for job in listing if job.name in self._unwanted and job.state != "ending"]
        self._system.cancel([job.id for job in strays])
        self._unwanted = {job.name for job in strays}
        known = {key: job for job in listing for key in (job.id, job.name)}
        endings, waiting = {}, []
        for name in names:
            job = known.get(self._jobs[name] or "") or known.get(self._name(name))
            if job is None or job.state == "ending":
                endings[name] = self._ending(name)
                continue
            self._jobs[name] = job.id
            if job.state in ("error", "impossible"):
                endings[name] = Ending(f"The last one {job.fate}.", final=job.state == "impossible")
            elif job.state != "running" and job.reason:
                waiting.append(job)
        first = min(waiting, key=lambda job: job.state != "held", default=None)
        self.trouble = None
        if first:
            self.trouble = f"waiting in the queue for workers: job {first.id} {first.fate}"
        return endings

    def _ending(self, name: str) -> Ending:
        log = self._site.log(name)
        # It never was queued, or it ran while no controller was there.
        if name in self._adopted or not (self._jobs[name] or log.exists()):
            return Ending(None)
        node = ""
        with suppress(OSError):
            node = (self._site.endings / name).read_text(errors="replace").strip()
        return Ending(_quote_log(log), node if re.fullmatch(r"[\w.-]+", node) else None)

    def _keep_note(self) -> None:
        note = {
            "kind": self._system.kind,
            "clusters": self._system.clusters,
            "jobs": [job for job in self._jobs.values() if job],
            "named": self._jobs,
            "joined": sorted(self._joined),
            "unwanted": sorted(self._unwanted),
            "has_worked": self.has_worked,
            "shape": self._shape,
        }
        self._site.write("workers", note)


def _quote_log(path: Path) -> str:
    if end := end_of(path, _LOG_BYTES):
        return f"The last one's log, {path}, ends:\n{end}"
    return f"The last one wrote nothing to {path}. Can the nodes reach that folder?"
