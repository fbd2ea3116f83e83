"""Holds a failure back until it is known to be its point's fault.

The proof is that the point fails again, just after the model has worked on the same machine. If no
other simulation shows that it works, a point that worked before is run again: the control. Proof
is needed once for each kind of failure, and again when many come in a row. A failure that is
excused as an outage is run again after a growing pause, for as long as it takes.
"""

import itertools
import math
import shutil
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from distrel.arrays import Floats
from distrel.campaign.faults.classifier import FailureClassifier, Hosts, kind_of, last_words
from distrel.campaign.faults.failures import HOPELESS, has_succeeded
from distrel.campaign.prepare import Opened
from distrel.errors import Say
from distrel.execution.simulator import Simulator
from distrel.simulation.outcome import Failure, Outcome
from distrel.storage.evaluations import Records

FIRST_PAUSE = 1.0
_GROWTH = 1.5
_LONGEST_PAUSE = 300.0
_STREAK = 3
"""Failures in a row on one machine that call for proof. It doubles each time they prove genuine."""
_STUBBORN = 5
"""Excused failures of one point, after which a control asks if the outage is real."""
_PROOFS = 3
"""That overturn an excuse, such as a `transient` that also matches the solver's banner."""
_CANDIDATES = 10_000
"""So many first good points, from which the control is chosen."""
_SCOUT_SECONDS = 60.0
"""Of an outage on a campaign's only machine, before another machine is asked for."""
_FIRST_RESULT_SECONDS = 900.0
"""A model that has never worked may simply be wrong, so only `transient` buys it more time."""


@dataclass
class _HeldFailure:
    x: Floats
    outcome: Outcome
    """The latest."""
    since: float = field(default_factory=time.monotonic)
    runs: list[tuple[str, float]] = field(default_factory=list)
    """Where and when each failed one began."""
    failed_at: float = 0.0
    due: float = 0.0
    trial: str | None = None
    """The machine that had just worked when it was sent again."""
    trials: int = 0
    proofs: int = 0

    @property
    def failure(self) -> Failure:
        """The last, as an outage can begin in the middle of a block."""
        return self.outcome.failures[max(self.outcome.failures)]

    @property
    def hosts(self) -> set[str]:
        return {host for host, _ in self.runs}


class Triage:
    def __init__(self, opened: Opened, simulator: Simulator, warn: Say) -> None:
        self._simulator = simulator
        self._store = opened.writer
        self._receipts = opened.receipts
        self._vectorized = opened.job.model.vectorized
        self._stops = opened.job.model.settings.on_error == "stop"
        self._warn = warn
        self._hosts = Hosts()
        self._out: dict[int, Floats] = {}
        """The tasks that the simulator has. Controls have negative tickets."""
        self._found: list[Outcome] = []
        self._suspects: dict[int, _HeldFailure] = {}
        self._controls = itertools.count(-1, -1)
        self._control_for: int | None = None
        self._control_due = 0.0
        self._failed_controls = 0
        self._streak = _STREAK
        self._has_worked = has_succeeded(self._store)
        self._doubted: str | None = None
        self._left_out: set[str] = set()
        self._warned = False

    @property
    def wanted(self) -> int:
        """The fewest tasks to have in hand. One failure is no proof that a model never works."""
        return HOPELESS if self._suspects and not self._has_worked else 0

    @property
    def outage(self) -> str | None:
        """Why points are waiting, if they are."""
        excused = (s for s in self._suspects.values() if self._classifier.is_excused(s.failure))
        if (first := next(excused, None)) is None:
            return None
        words = last_words(first.failure)
        return f"waiting out a fault that is no point's own, and trying again: {words}"

    @property
    def stalled(self) -> bool:
        """In an outage, with nothing running that has not already failed."""
        return bool(self.outage) and all(t < 0 or t in self._suspects for t in self._out)

    def see(self, records: Records) -> None:
        """Look at rows that have just been recorded."""
        self._has_worked |= bool(records.ok.any())

    def start(self, ticket: int, x: Floats, avoid: Iterable[str] = ()) -> None:
        self._out[ticket] = x
        if receipt := self._receipts.find(ticket, x):
            self._found.append(receipt)
        else:
            self._simulator.start(ticket, x, frozenset(avoid))

    def wait(self, timeout: float) -> list[Outcome]:
        """The outcomes that are fit to be recorded. Call it after starting all that is `wanted`."""
        if self._suspects and (released := self._act()):
            return released
        found, self._found = self._found, []
        outcomes = sorted(found or self._simulator.wait(timeout), key=lambda outcome: outcome.ended)
        return [judged for outcome in outcomes for judged in self._judge(outcome)]

    @cached_property
    def _classifier(self) -> FailureClassifier:
        chunks = self._store.table.read(self._store.marker.reused)
        return FailureClassifier({cause for chunk in chunks for cause in chunk.cause[chunk.failed]})

    @cached_property
    def _control(self) -> Floats:
        """The point that was quickest to work."""
        good = self._store.select(lambda rows: rows.ok, _CANDIDATES)
        return good.seeded_x[[np.nan_to_num(good.ended - good.started, nan=math.inf).argmin()]]

    def _judge(self, outcome: Outcome) -> list[Outcome]:
        x = self._out.pop(outcome.ticket)
        failures = outcome.failures.values()
        # One call that gave some results shows that the model works.
        settled = self._vectorized and outcome.has_results
        worked = not failures or (settled and not any(each.transient for each in failures))
        if worked or len(x) - 1 not in outcome.failures:
            self._hosts.worked(outcome)
        else:
            self._hosts.failed(outcome)
        if outcome.ticket < 0:
            self._judge_control(outcome)
            return []
        if not worked:
            return self._judge_failure(outcome, x)
        self._note_success(outcome)
        return [outcome]

    def _note_success(self, outcome: Outcome) -> None:
        if cleared := self._suspects.pop(outcome.ticket, None):
            self._classifier.excuse(cleared.failure)
            self._remove_folders(cleared.outcome)
            for host, started in cleared.runs:
                self._hosts.at_fault(host, started)
        self._warned &= bool(self._suspects)
        # A licence may have come free, or the outage may be over. Two, so that the news spreads.
        for suspect in sorted(self._held(), key=lambda each: each.due == 0)[:2]:
            suspect.due = 0.0
        self._review_hosts(outcome.host)

    def _judge_failure(self, outcome: Outcome, x: Floats) -> list[Outcome]:
        host, classifier = outcome.host, self._classifier
        suspect = self._suspects.setdefault(outcome.ticket, _HeldFailure(x, outcome))
        if suspect.outcome is not outcome:
            self._remove_folders(suspect.outcome)
        same = kind_of(suspect.failure)
        suspect.outcome = outcome
        suspect.runs = [*suspect.runs[-50:], (host, outcome.started)]
        suspect.failed_at = time.monotonic()
        suspect.due = suspect.failed_at + _pause(len(suspect.runs))
        failure, failures = suspect.failure, outcome.failures.values()
        excused = classifier.is_excused(failure)
        # While other simulations run, they may hold the licences.
        if suspect.trial == host and not (excused and self._out):
            suspect.trials += 1
            # Other words may be those of a new outage, unless they differ every time.
            suspect.proofs += same == kind_of(failure) or suspect.trials >= _PROOFS
        suspect.trial = None
        if suspect.proofs >= (_PROOFS if excused else 1):
            self._streak *= 2 if classifier.is_own(failure) else 1
            for each in failures:
                classifier.blame(each)
            return self._release(s for s in self._held() if classifier.is_own(s.failure))
        # A failure that stops the campaign needs no proof: a resume runs its point again.
        stops = self._stops or (failure.misspelt and not self._has_worked)
        if (self._has_worked and self._is_usual(suspect)) or (stops and not excused):
            return self._release([suspect])
        return []

    def _judge_control(self, outcome: Outcome) -> None:
        host, ticket = outcome.host, self._control_for
        self._control_for = None
        self._remove_folders(outcome)
        if not outcome.failures:
            self._failed_controls = 0
            self._review_hosts(host)
            if ticket is not None and ticket in self._suspects and ticket not in self._out:
                self._try(self._suspects[ticket], host)
            return
        self._failed_controls += 1
        self._control_due = time.monotonic() + _pause(self._failed_controls)
        self._hosts.at_fault(host, outcome.started)
        for failure in (outcome.failures[0], *(each.failure for each in self._held())):
            self._classifier.excuse(failure)
        for suspect in self._suspects.values():
            suspect.trials = suspect.proofs = 0

    def _act(self) -> list[Outcome]:
        """Send what is due. Returns the failures that need wait no longer."""
        now, classifier = time.monotonic(), self._classifier
        if (outage := self.outage) and not self._warned:
            self._warn(outage[0].upper() + outage[1:])
            self._warned = True
        if self._has_worked:
            if usual := self._release(filter(self._is_usual, self._held())):
                return usual
            self._inquire(now)
        elif not self._out and self._is_hopeless(now):
            return self._release(self._held())
        for suspect in self._held():
            on_hold = suspect.outcome.ticket == self._control_for
            if now >= suspect.due and classifier.is_excused(suspect.failure) and not on_hold:
                self._send_again(suspect, suspect.hosts)
        oldest = min(suspect.since for suspect in self._suspects.values())
        hosts = self._simulator.hosts
        if len(hosts) == 1 and self._failed_controls and now > oldest + _SCOUT_SECONDS:
            self._doubt(*hosts)
        return []

    def _inquire(self, now: float) -> None:
        """Seek the proof against one suspect at a time."""
        if self._control_for is not None or any(s.trial for s in self._suspects.values()):
            return
        for suspect in self._held():
            if self._classifier.is_excused(suspect.failure):
                # Right after its own failure, so that a control rarely runs to its end in vain.
                just_failed = now < suspect.failed_at + 2
                ready = len(suspect.runs) >= _STUBBORN and just_failed and now >= self._control_due
                if not ready or self._out:
                    continue
            elif self._hosts.has_worked_since(suspect.outcome):
                self._try(suspect, suspect.outcome.host)
                return
            elif len(self._out) >= self._simulator.slots_present:
                continue  # The next to start may yet show that the model works.
            self._control_for = suspect.outcome.ticket
            self.start(next(self._controls), self._control, suspect.hosts)
            return

    def _is_usual(self, suspect: _HeldFailure) -> bool:
        """Of kinds that are the points' own, on a machine that is not failing at everything."""
        streak = self._hosts.streak(suspect.outcome.host)
        failures = suspect.outcome.failures.values()
        return streak < self._streak and all(map(self._classifier.is_own, failures))

    def _is_hopeless(self, now: float) -> bool:
        held = self._held()
        if any(suspect.failure.transient for suspect in held):
            return False
        if now > min(suspect.since for suspect in held) + _FIRST_RESULT_SECONDS:
            return True
        tried = set().union(*(suspect.hosts for suspect in held))
        if len(tried) == 1 and self._simulator.hosts - tried:
            for suspect in held:
                self._send_again(suspect, tried)
            return False
        may_be_sick = len(tried) == 1 and self._doubt(*tried)
        return not may_be_sick and not any(self._classifier.is_excused(s.failure) for s in held)

    def _doubt(self, host: str) -> bool:
        self._doubted = host
        return self._simulator.doubt(host)

    def _review_hosts(self, working: str) -> None:
        sick = self._hosts.sick() | ({self._doubted} - {working} if self._doubted else set())
        for host in sorted(sick - self._left_out):
            self._warn(f"The model fails on {host} and works on {working}, so {host} is left out.")
            self._simulator.leave_out(host)
        self._left_out |= sick
        if self._doubted:
            self._doubted = None
            self._simulator.doubt(None)

    def _held(self) -> list[_HeldFailure]:
        return [suspect for ticket, suspect in self._suspects.items() if ticket not in self._out]

    def _try(self, suspect: _HeldFailure, host: str) -> None:
        suspect.trial = host
        self._send_again(suspect, self._simulator.hosts - {host})

    def _send_again(self, suspect: _HeldFailure, avoid: Iterable[str]) -> None:
        self._receipts.discard(suspect.outcome.ticket)  # A block leaves one if part of it worked.
        self.start(suspect.outcome.ticket, suspect.x, avoid)

    def _release(self, suspects: Iterable[_HeldFailure]) -> list[Outcome]:
        return [self._suspects.pop(each.outcome.ticket).outcome for each in list(suspects)]

    def _remove_folders(self, outcome: Outcome) -> None:
        """Or a long outage would leave one for each of its attempts."""
        runs = self._store.path / "runs"
        for failure in outcome.failures.values():
            if failure.folder and Path(failure.folder).parent == runs:
                shutil.rmtree(failure.folder, ignore_errors=True)


def _pause(failures: int) -> float:
    return min(FIRST_PAUSE * _GROWTH ** min(failures - 1, 50), _LONGEST_PAUSE)
