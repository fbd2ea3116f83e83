"""A chain of controller jobs: how the first is queued, and how each one queues the next.

A successor is queued while its predecessor is young, to start when that one has ended in any
way. So neither a signal, nor a lost node, nor a queue that is closed at the last minute can break
the chain. Under a limit on a user's jobs, one worker job comes first, then the successor, and then
the other worker jobs.
"""

import os
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from distrel.batch.dialects.base import Listed, number_of
from distrel.batch.queues import DOUBT_SECONDS, Refusal
from distrel.batch.scripts import DEADLINE_VARIABLE, NAME_VARIABLE, Scripts
from distrel.batch.site import CONTROLLER, RELEASE_SECONDS, ROLES, Submission
from distrel.errors import DistrelError, Say

SUBMIT_SECONDS = 900.0
"""How long `distrel submit` waits for a batch system that is down, or a limit that is reached."""
_LARGEST_MARGIN = 300
"""Seconds kept back from the wall time, in which to stop and make sure of the successor."""


def queue_first(scripts: Scripts, submission: Submission, say: Say) -> Submission:
    site, system, name = scripts.site, scripts.controllers_system, _new_name()
    began = time.monotonic()

    def wait(refusal: Refusal, pause: float) -> None:
        patience = {"lasting": 0, "unknown": DOUBT_SECONDS}.get(refusal.outlook, SUBMIT_SECONDS)
        if time.monotonic() - began >= patience:
            raise scripts.advised(refusal)
        say(f"{refusal}\nTrying again in {pause:.0f} s.")
        time.sleep(pause)

    site.endings.mkdir(parents=True, exist_ok=True)
    submission = replace(submission, name=name, clusters=system.clusters)
    submission.save(site)
    try:
        script = scripts.controller(name)
        job = system.submit_once(script, site.folder, site.job_name(CONTROLLER, name), wait)
    except BaseException:
        site.erase("submission")  # A job that was queued after all finds nothing to do.
        raise
    submission = replace(submission, job=job)
    submission.save(site)
    return submission


def as_this_job(submission: Submission) -> Submission | None:
    """The submission with this job as its controller. None if that is another job's part."""
    if not submission.is_batch_job:
        return submission
    own, name = submission.system.own_job(), os.environ.get(NAME_VARIABLE)

    def is_this(job: str | None, its_name: str | None) -> bool:
        # A submission that timed out and was repeated makes two jobs of one name.
        return name == its_name and (not job or not own or number_of(own) == number_of(job))

    if is_this(submission.job, submission.name):
        return replace(submission, job=submission.job or own)
    if name and is_this(submission.successor, submission.successor_name):
        return replace(
            submission,
            job=submission.successor or own,
            name=name,
            successor=None,
            successor_name=None,
            continuations=submission.continuations + 1,
        )
    return None


class Succession:
    """A controller job's care for the next one. Use it while holding the campaign's lock."""

    def __init__(self, scripts: Scripts, submission: Submission, say: Say) -> None:
        self._scripts = scripts
        self._site = scripts.site
        self._system = submission.system
        self._submission = submission
        self._say = say
        self._end = float(os.environ[DEADLINE_VARIABLE])
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._prepare, name="distrel-successor", daemon=True)
        self.trouble: str | None = None
        """Why no successor is queued yet."""
        self.possible = submission.continuations < scripts.profile.controller.continuations
        self.has_had_its_turn = not self.possible
        """Until the batch system has been asked for a successor, only one worker job is queued."""
        self.handing_over = False
        """This controller is ending, and leaves its worker jobs and simulations to the next."""

    def begin(self) -> float:
        """Returns the seconds for which this controller may work."""
        profile = self._scripts.profile
        walltime = profile.controller.walltime or profile.walltime or 0
        deadline = self._end - min(_LARGEST_MARGIN, walltime / 4)
        os.environ[DEADLINE_VARIABLE] = str(deadline)  # Workers inside this job end with it.
        self._submission.save(self._site)
        self._thread.start()
        return deadline - time.time()

    def hand_over(self, planned: bool) -> str | None:
        """The successor's id. None if there is none, and `trouble` then says why.

        After a signal, a successor that is gone was cancelled on purpose, and so is not replaced.
        """
        self._stop_preparing()
        with suppress(DistrelError):
            if planned and self._submission.successor:
                queued = {job.id: job.state for job in self._system.listed()}
                if queued.get(self._submission.successor, "ending") in ("ending", "impossible"):
                    self._note(successor=None, successor_name=None)

        made_room = False

        def wait(refusal: Refusal, pause: float) -> bool:
            nonlocal made_room
            if refusal.wants_fewer_jobs and not made_room:
                made_room = True  # Without a successor, every worker would be of no use.
                self._site.release_one_worker()
            # The last seconds are for saying that the chain has broken.
            left = self._end - time.time() - 2
            time.sleep(max(min(pause, left / 2), 0))
            return left < 1 or (not planned and pause > 4)

        self._queue(wait)
        return self._submission.successor

    def end(self) -> None:
        """No controller is to follow."""
        self._stop_preparing()
        self._note(ended=True)
        own = number_of(str(self._submission.job))

        def is_spare(job: Listed) -> bool:
            return self._site.owns(job, *ROLES) and number_of(job.id) != own

        if self._submission.successor_name:
            self._system.purge(is_spare, RELEASE_SECONDS)
        self._site.clear()

    def _prepare(self) -> None:
        with suppress(DistrelError):
            if self.possible and not self._await_turn(0):
                self._queue(lambda _, pause: self._await_turn(pause))
        self.has_had_its_turn = True

    def _await_turn(self, pause: float) -> bool:
        """Until there is a worker job, which must not lose its place. True if this term ends."""
        while not self._closing.wait(pause):
            workers = self._site.read("workers") or {}
            if workers.get("jobs") or not self._scripts.profile.has_worker_jobs:
                return False
            pause = 0.5
        return True

    def _stop_preparing(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    def _queue(self, wait: Callable[[Refusal, float], bool]) -> None:
        """`wait` pauses, and says whether to give up."""
        if not self.possible or self._submission.successor:
            return

        def refused(refusal: Refusal, pause: float) -> bool:
            trouble = f"no successor is queued yet: {refusal}"
            if trouble != self.trouble:
                self._say(f"warning: {trouble}")
            self.trouble, self.has_had_its_turn = trouble, True
            return wait(refusal, pause)

        name = self._submission.successor_name or _new_name()
        self._note(successor_name=name)
        script = self._scripts.controller(name, after=self._submission.job)
        in_queue = self._site.job_name("successor", name)
        if job := self._system.submit_once(script, self._site.folder, in_queue, refused):
            self._note(successor=job)
            self.trouble = None
            self._say(f"Job {job} is queued to carry on when this one has ended.")

    def _note(self, **changes: object) -> None:
        self._submission = replace(self._submission, **changes)  # type: ignore[arg-type]
        self._submission.save(self._site)


def _new_name() -> str:
    return f"{CONTROLLER}-{secrets.token_hex(4)}"
