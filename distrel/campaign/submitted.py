"""The program that a submitted campaign's controller runs. Its output is the campaign's log.

Scripts that are already in a queue name this module, so it must keep its name and its argument.
"""

import logging
import os
import socket
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from distrel.batch.continuation import SUBMIT_SECONDS, Succession, as_this_job
from distrel.batch.profile import Profile
from distrel.batch.scripts import NAME_VARIABLE, Scripts
from distrel.batch.site import Site, Submission
from distrel.campaign.controller import conduct
from distrel.campaign.halting import Interrupted
from distrel.campaign.prepare import Choices, Opened, prepare_resume
from distrel.campaign.progress import Progress, logger
from distrel.errors import DistrelError
from distrel.execution.placement import Placement
from distrel.storage.campaign import Activity
from distrel.storage.durable import UnreachableError
from distrel.storage.lock import BusyError

_LOCK_SECONDS = SUBMIT_SECONDS + 300
"""Whoever queued this controller holds the lock until the batch system has answered."""
_say = Progress().warn


def host(site: Site) -> None:
    with ExitStack() as stack:
        if (taken := _take_charge(site, stack)) is None:
            _say("This job is not needed: the campaign has ended, or has another controller.")
            return
        _say(f"Controller starting, as process {os.getpid()} on {socket.gethostname()}")
        opened, submission = taken
        profile = Profile.model_validate(submission.profile) if submission.profile else None
        placement = Placement(cluster=profile, **(submission.scheduler or {}))
        if profile and submission.is_batch_job:
            scripts = Scripts(profile, site, opened.job.model.settings, Path(submission.directory))
            _serve_a_term(opened, placement, Succession(scripts, submission, _say))
            return
        try:
            _say(str(conduct(opened, placement)))
        except Interrupted:
            _say("Interrupted by a signal. Nothing recorded is lost.")
        finally:
            replace(submission, ended=True).save(site)


def _serve_a_term(opened: Opened, placement: Placement, succession: Succession) -> None:
    try:
        result = conduct(opened, placement, succession=succession)
    except Interrupted as interruption:
        result = interruption.result
    except UnreachableError:
        raise  # The successor will find the file system back.
    except Exception:
        succession.end()
        raise
    _say(str(result))
    if result.stop_reason not in ("walltime", "interrupted"):
        succession.end()
        return
    planned = result.stop_reason == "walltime"
    cause = "The wall time is nearly over" if planned else "Interrupted by a signal"
    if successor := succession.hand_over(planned):
        _say(f"{cause}. The campaign continues as job {successor}.")
        return
    reason = succession.trouble or "controller.continuations is used up"
    words = f"{cause}, and {reason}. Submit the campaign again"
    _say(words)
    opened.writer.control.announce(Activity("stopped", result.stop_reason, words))
    # A signal may mean that this job is requeued, and an unanswered submission may have worked.
    if planned and not succession.possible:
        succession.end()


def _take_charge(site: Site, stack: ExitStack) -> tuple[Opened, Submission] | None:
    def ours() -> Submission | None:
        submission = Submission.load(site)
        return None if submission is None or submission.ended else as_this_job(submission)

    give_up = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            # A job that is not wanted must not touch the campaign. A process is noted once started.
            if NAME_VARIABLE in os.environ and not ours():
                return None
            opened = stack.enter_context(prepare_resume(site.campaign, Choices(queued=True), None))
            break
        except (BusyError, UnreachableError):  # The second may be what ended its predecessor.
            if time.monotonic() > give_up:
                raise
            time.sleep(0.5)
    submission = ours()
    return (opened, submission) if submission else None


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logger.setLevel(logging.INFO)
    try:
        host(Site(Path(sys.argv[1])))
    except DistrelError as error:
        _say(f"error: {error}")
        sys.exit(1)
