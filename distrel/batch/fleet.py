"""Keeps a number of worker jobs going, whatever starts them."""

import itertools
import math
import threading
import time
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from distrel.batch.continuation import Succession
from distrel.batch.launchers import Ending, Launcher
from distrel.batch.queues import DOUBT_SECONDS, Refusal, pauses
from distrel.errors import DistrelError

FAILED_STARTS = 5
"""So many in a row, with no worker left, end a campaign whose jobs have never worked."""
_GATHER_SECONDS = 75.0
"""For an earlier controller's workers to find this one. NFS may hide a new file for a minute."""
_LASTING_SECONDS = 900.0
"""Even "invalid account" may pass, for a job that was accepted before: a database can be down."""
_ABSENCE_SECONDS = 120.0
"""A job is replaced once all its workers have been gone for so long."""


@dataclass(eq=False)
class Fleet:
    """It has `size` jobs of so many `workers`, but only one before `succession` has asked."""

    launcher: Launcher
    size: int
    prefix: str
    workers: int = 1
    most_failed_starts: int = FAILED_STARTS
    succession: Succession | None = None

    def __post_init__(self) -> None:
        self._names = (f"{self.prefix}.{number}" for number in itertools.count(1))
        self._began = time.monotonic()
        adopted = self.launcher.adopt()
        self._jobs = {name: self._began if joined else None for name, joined in adopted.items()}
        """When each was last seen. None until it has joined."""
        self._awaited = {name for name, joined in adopted.items() if joined}
        self._accepted = bool(adopted)
        self._failed_starts = 0
        self._trouble: str | None = None
        self._refused_since = math.inf
        self._pauses = pauses()
        self._next_launch = 0.0
        self._avoid: set[str] = set()
        self._doubted: str | None = None
        self._scout: str | None = None
        self._nowhere_else = False
        self._lock = threading.Lock()

    @property
    def gathering(self) -> bool:
        """Workers are yet to report the simulations that they run for an earlier controller."""
        return bool(self._awaited) and time.monotonic() < self._began + _GATHER_SECONDS

    @property
    def trouble(self) -> str | None:
        """Why there are fewer workers than wanted, if more is known than that the queue is long."""
        return self._trouble or self.launcher.trouble

    def avoid(self, node: str) -> None:
        self._avoid = self._avoid | {node}

    def doubt(self, node: str | None) -> bool:
        """Ask for one more job, away from this node; None calls that off. True if one may come."""
        self._doubted = node
        return None in list(self._jobs.values()) or self._can_scout

    def tend(self, workers: Mapping[str, bool]) -> None:
        """Replace what is lost or spent. `workers` says of each one present if it is of use."""
        with self._lock:
            now = time.monotonic()
            useful = self._note_workers(workers, now)
            absent = {name: seen for name, seen in self._jobs.items() if name not in useful}
            endings = self.launcher.ended(absent)
            for name, ending in sorted(endings.items()):
                if self._jobs[name] is None:
                    self._note_failed_start(ending)
            over = set(endings) | {n for n in useful if self.launcher.renews and not useful[n]}
            over |= {n for n, seen in absent.items() if seen and now > seen + _ABSENCE_SECONDS}
            if self._scout and self._doubted is None:
                # It stays only in the place of a job on a node that is left out.
                if not self._avoid or not useful.get(self._scout):
                    over |= {self._scout} & set(self._jobs)
                self._scout = None
            if over:
                self.launcher.release(over)
                self._jobs = {name: seen for name, seen in self._jobs.items() if name not in over}
            hopeless = self._failed_starts >= self.most_failed_starts and not workers
            if hopeless and not self.launcher.has_worked:
                raise DistrelError(self._trouble)
            self._replenish()

    def close(self, hand_over: bool = False) -> None:
        self.size, self._doubted = 0, None  # Before the lock, to cut a run of submissions short.
        with self._lock:
            self.launcher.close(hand_over)
            self._jobs = {}

    def _note_workers(self, workers: Mapping[str, bool], now: float) -> dict[str, bool]:
        useful: dict[str, bool] = {}
        present: Counter[str] = Counter()
        for worker, is_useful in workers.items():
            name = worker if worker in self._jobs else worker.rpartition("-")[0]
            if name in self._jobs:
                useful[name] = useful.get(name, False) or is_useful
                present[name] += 1
                if self._jobs[name] is None:
                    self._failed_starts, self._trouble = 0, None
                    self.launcher.joined(name)
                self._jobs[name] = now
        self._awaited = {n for n in self._awaited & set(self._jobs) if present[n] < self.workers}
        return useful

    def _replenish(self) -> None:
        while len(self._jobs) < self.size and time.monotonic() >= self._next_launch:
            if self._jobs and self.succession and not self.succession.has_had_its_turn:
                return
            self._launch(self._avoid)
        if (node := self._doubted) and self._can_scout and time.monotonic() >= self._next_launch:
            self._scout = self._launch(self._avoid | {node})

    @property
    def _can_scout(self) -> bool:
        """The scout is the one extra job that shows whether the model works on another node."""
        return self.launcher.can_avoid and self._scout is None and not self._nowhere_else

    def _launch(self, avoid: Collection[str]) -> str | None:
        name = next(self._names)
        try:
            self.launcher.launch(name, avoid)
        except Refusal as refusal:
            if avoid and refusal.outlook in ("lasting", "unknown"):
                self._avoid, self._nowhere_else = set(), True
                return None
            self._note_refusal(refusal)
            if refusal.outlook != "unanswered":
                return None
        except DistrelError as error:
            self._note_failed_start(Ending(str(error)))
            return None
        else:
            self._accepted, self._refused_since, self._pauses = True, math.inf, pauses()
            self._trouble = self._trouble if self._failed_starts else None
        self._jobs[name] = None
        return name

    def _note_refusal(self, refusal: Refusal) -> None:
        now = time.monotonic()
        if refusal.outlook in ("lasting", "unknown"):
            self._refused_since = min(self._refused_since, now)
        proven = self._accepted or self.launcher.has_worked
        patience = {
            "lasting": _LASTING_SECONDS if proven and not refusal.breaks_a_limit else 0,
            "unknown": math.inf if proven else DOUBT_SECONDS,
        }.get(refusal.outlook, math.inf)
        if not self._jobs and now - self._refused_since >= patience:
            raise DistrelError(f"the batch system refuses the worker jobs. {refusal}")
        self._trouble = f"the batch system takes no worker job, and is asked again: {refusal}"
        self._next_launch = now + next(self._pauses)

    def _note_failed_start(self, ending: Ending) -> None:
        if ending.words is None:
            return
        self._failed_starts += self.most_failed_starts if ending.final else 1
        verb = "keep failing" if self._failed_starts > 1 and not ending.final else "fail"
        self._trouble = f"worker jobs {verb} to start. {ending.words}"
        if ending.node and self.launcher.can_avoid:
            self.avoid(ending.node)
        # One bad node beside working ones must not make a stream of submissions.
        beyond = self._failed_starts - self.most_failed_starts
        self._next_launch = time.monotonic() + (0.5 if beyond < 0 else 15 * 2 ** min(beyond, 4))
