"""A child process that, with all its descendants, cannot outlive this one."""

import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from distrel.simulation.outcome import AttemptFailed, Cancelled, Failure, Killed, timed_out
from distrel.simulation.processes import reaper

# The guard leads the process group and reads a pipe that only this process holds open. However
# this process ends, SIGKILL included, the read returns and the guard kills the group.
_GUARD = "trap 'kill -9 0' HUP INT TERM; while read line; do echo; done; \"$@\"; kill -9 0"

_THREAD_COUNTS = (
    "DISTREL_CORES",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_FROM_OUTSIDE = {n for n in signal.Signals if n.name in ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")}
_POLL_SECONDS = 0.05

Variables = Mapping[str, str | None]
"""Changes to the environment. None removes a variable."""


def thread_limits(cores: int) -> dict[str, str]:
    return dict.fromkeys(_THREAD_COUNTS, str(cores))


class GuardedProcess:
    """Runs in a process group of its own, which Ctrl-C at the terminal does not reach."""

    def __init__(self, command: Sequence[str], variables: Variables, **options: Any):
        """`options` are those of `subprocess.Popen`."""
        self._mark = f"DISTREL_GROUP_{uuid.uuid4().hex}"
        # An outer guard's reaper must spare this guard, which has its own group to kill.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("DISTREL_GROUP_")}
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "guard", sys.executable, "-P", reaper.__file__, self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            stderr=subprocess.DEVNULL,
            env=inherited,
            process_group=0,
        )
        environment = {**inherited, **variables, self._mark: "1"}
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                env={name: value for name, value in environment.items() if value is not None},
                process_group=self._guard.pid,
                **options,
            )
        except BaseException:
            self._end_group()
            raise
        # `Popen.wait` with a timeout polls, which would add up to 50 ms to each quick run.
        self._waiter = threading.Thread(target=self._process.wait, daemon=True)
        self._waiter.start()

    @property
    def exit_code(self) -> int | None:
        """Negative for a signal, and None while it runs."""
        return self._process.returncode

    def watch(
        self, is_done: Callable[[float], bool], timeout: float | None, cancelled: threading.Event
    ) -> bool:
        """Wait for `is_done`, which may block for as long as it is told. False if the process ends.

        Kills it and raises, if it is cancelled or its time is up.
        """
        started = time.monotonic()
        while not is_done(_POLL_SECONDS):
            if self.exit_code is not None:
                return is_done(0)
            if cancelled.is_set():
                self.kill()
                raise Cancelled
            if timeout is not None and time.monotonic() - started > timeout:
                self.kill()
                raise AttemptFailed(timed_out(timeout))
        return True

    def has_ended(self, seconds: float) -> bool:
        self._waiter.join(seconds)
        return self.exit_code is not None

    def failure(self, detail: str) -> AttemptFailed:
        """Why the process ended. Call it before `kill`."""
        code = self._process.wait()
        if code < 0:
            known = {number.value: number.name for number in signal.Signals}
            failure = Failure("crash", f"killed by {known.get(-code, f'signal {-code}')}", detail)
        else:
            failure = Failure("exit_code", f"exited with code {code}", detail)
        # A batch system signals a whole job: a solver may turn that into an ordinary exit code,
        # but the guard dies of it. A wrapper script reports its child's signal as 128 more.
        outside = -code in _FROM_OUTSIDE or code - 128 in _FROM_OUTSIDE
        return (Killed if outside or not self._guard_answers() else AttemptFailed)(failure)

    def kill(self) -> None:
        """End the process and all that it started."""
        if self._guard.stdin is None or self._guard.stdin.closed:
            return
        # Reading every environment on the machine is too slow to do after each good run.
        if self.exit_code != 0:
            reaper.reap(self._mark, self._guard.pid)
        self._end_group()
        self._process.kill()
        self._process.wait()

    def _guard_answers(self) -> bool:
        """Unlike a poll, this also sees a signal that the guard has not acted on yet."""
        assert self._guard.stdin is not None and self._guard.stdout is not None
        with suppress(BrokenPipeError):
            self._guard.stdin.write(b"\n")
        return bool(self._guard.stdout.read(1))

    def _end_group(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._guard.pid, signal.SIGKILL)
        self._guard.communicate()
