"""The ways in which a running campaign is told to end: signals, `distrel stop` and the clock."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType

from distrel.batch.continuation import Succession
from distrel.batch.site import withdraw
from distrel.errors import DistrelError
from distrel.results.result import Result
from distrel.results.view import VERIFICATION
from distrel.storage.campaign import Activity, Control, is_campaign
from distrel.storage.durable import UnreachableError

_NAMED = {**dict.fromkeys(("SIGINT", "SIGTERM", "SIGHUP"), "interrupted"), "SIGUSR1": "walltime"}
_REASONS = {number: _NAMED[number.name] for number in signal.Signals if number.name in _NAMED}
PATIENCE_SECONDS = 300.0


class Halt(BaseException):
    """Unwinds the controller. Not an `Exception`, so that no method's handler swallows it."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Interrupted(KeyboardInterrupt):
    """A signal ended the campaign, which has stopped cleanly and can be resumed."""

    def __init__(self, number: int, result: Result) -> None:
        super().__init__("the campaign has stopped cleanly and can be resumed")
        self.signal = number
        self.result = result


class Stopper:
    """A signal takes effect at the next `check`, or at once inside `abandonable`.

    So the first signal never falls between a result's arrival and its record. A second Ctrl-C
    does not wait.
    """

    def __init__(
        self, control: Control, max_time: float | None, succession: Succession | None = None
    ) -> None:
        limits = {"max_time": max_time, "walltime": succession.begin() if succession else None}
        now = time.monotonic()
        self.succession = succession
        self._control = control
        self._deadlines = {why: now + left for why, left in limits.items() if left is not None}
        self._abandonable = False
        self._pid = os.getpid()
        self.closing = False
        """Only the ending is left to record, which no signal may prevent."""
        self.signal: signal.Signals | None = None

    def check(self) -> None:
        with suppress(OSError):  # A file system that falters is asked again in a moment.
            if self._control.stop_requested:
                raise Halt("stopped")
        if self.signal is not None:
            raise Halt(_REASONS[self.signal])
        for reason, deadline in self._deadlines.items():
            if time.monotonic() >= deadline:
                raise Halt(reason)

    def note(self, ending: BaseException) -> None:
        """Learn what is unwinding the controller, before its workers are dealt with."""
        passing = isinstance(ending, Halt) and ending.reason in ("walltime", "interrupted")
        if self.succession and self.succession.possible:
            self.succession.handing_over = passing or isinstance(ending, UnreachableError)

    @contextmanager
    def abandonable(self) -> Iterator[None]:
        """Work that can be done again, and so may be cut short anywhere."""
        try:
            self._abandonable = True
            self.check()
            yield
        finally:
            self._abandonable = False

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in _REASONS:
                    before = signal.getsignal(number)
                    # Under `nohup` a hang-up must stay harmless.
                    if before is None or (number == signal.SIGHUP and before == signal.SIG_IGN):
                        continue
                    stack.callback(signal.signal, number, before)
                    signal.signal(number, self._handle)
            yield

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:
            # A child that the model forked has inherited this handler, and must still die.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        insistent = self.signal == number == signal.SIGINT and not self.closing
        self.signal = self.signal or signal.Signals(number)
        if self._abandonable or insistent:
            self._abandonable = False
            raise Halt(_REASONS[self.signal])


def stop_campaign(path: Path) -> bool:
    """From any process. Returns once nothing runs or is queued, with whether anything was."""
    control = Control(path)
    checks = [check for check in path.glob(f"{VERIFICATION}*") if is_campaign(check)]
    verifying = any([*map(stop_campaign, checks)])
    # The request stays on disk, for a queued controller that starts just now. A resume clears it.
    control.request_stop()
    live = control.lock.holder() is not None
    give_up = time.monotonic() + PATIENCE_SECONDS
    while holder := control.lock.holder():
        if time.monotonic() > give_up:
            raise DistrelError(
                f"{path}: process {holder.pid} on {holder.host} is still busy. It has been asked "
                "to stop, and will when its present step ends. Killing it loses nothing recorded."
            )
        # A controller that was just starting may have taken the request for an old one.
        control.request_stop()
        time.sleep(0.1)
    withdrawn = withdraw(path)
    if withdrawn and not live and control.activity().state != "converged":
        control.lock.acquire()
        try:
            control.announce(Activity("stopped", "stopped"))
        finally:
            control.lock.release()
    return live or withdrawn or verifying
