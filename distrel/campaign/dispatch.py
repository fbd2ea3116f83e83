"""Gets the campaign's pending points run, and their results recorded."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distrel.campaign.faults.triage import Triage
from distrel.campaign.outcomes import completed, first_lengths, name_columns
from distrel.campaign.prepare import Opened
from distrel.errors import InputError, Say
from distrel.execution.simulator import Simulator
from distrel.simulation.outcome import Outcome
from distrel.storage.campaign import Writer
from distrel.storage.evaluations import Records

TASK_SECONDS = 0.25
"""A bulk method's points go in blocks of about this much work, which dwarfs a task's overhead."""
FIRST_BLOCK = 16
"""Points in a task while nobody knows how long the model's arrays are."""


class Dispatcher:
    """Reads pending points from the campaign as slots come free, so it holds only a few blocks."""

    def __init__(self, opened: Opened, simulator: Simulator, bulk: bool, warn: Say) -> None:
        self._job = job = opened.job
        self._writer = writer = opened.writer
        self._simulator = simulator
        simulator.batch = job.method.batch or writer.header.batch or 0
        self._receipts = opened.receipts
        self._bulk = bulk
        self.triage = Triage(opened, simulator, warn)
        self.limit = writer.marker.reused + job.method.max_calls
        """Rows from here on are beyond the budget. They stay pending until it is raised."""
        self.calls, self.failed_calls = writer.count_calls()
        self.last_result = time.monotonic()
        self._cursor = writer.marker.reused
        self._ready = writer.table.empty()
        self._share = 1
        self._started: dict[int, Records] = {}
        self._timed = 0
        self._seconds = 0.0

    @property
    def seconds_each(self) -> float:
        """The mean time of a simulation; infinite until one has finished."""
        return max(self._seconds / self._timed, 1e-6) if self._timed else math.inf

    @property
    def tasks(self) -> int:
        """How many are running, or next in line."""
        return len(self._started)

    @property
    def idle(self) -> bool:
        """Whether every point within the budget has its result. True only after `top_up`."""
        return not self._started

    def top_up(self) -> None:
        slots = max(self._simulator.slots, self._simulator.slots_present)
        wanted = max(2 * slots, self.triage.wanted)
        while len(self._started) < wanted and (block := self._next_block()) is not None:
            ticket = int(block.point[0])
            self._started[ticket] = block
            self.triage.start(ticket, block.seeded_x)

    def wait(self, timeout: float) -> list[Outcome]:
        if self.triage.wanted or self._simulator.slots_present > self.tasks // 2:
            self.top_up()
        return self.triage.wait(timeout)

    def record(self, outcomes: Sequence[Outcome]) -> Records | None:
        """Make the outcomes durable, and return their rows."""
        if not outcomes:
            return None
        self.last_result = time.monotonic()
        outcomes = sorted(outcomes, key=lambda outcome: outcome.ticket)
        records = self._store(outcomes)
        for outcome in outcomes:
            del self._started[outcome.ticket]
            self._receipts.discard(outcome.ticket)
        self.triage.see(records)
        self.calls += len(records)
        self.failed_calls += int(np.count_nonzero(records.failed))
        self._timed += len(records)
        self._seconds += sum(outcome.ended - outcome.started for outcome in outcomes)
        return records

    def _store(self, outcomes: Sequence[Outcome]) -> Records:
        job, writer, pending = self._job, self._writer, self._started
        names, worked = writer.marker.names, [o for o in outcomes if o.has_results]
        if not names.limit_states and not worked:
            _stop_at_a_slip(writer, outcomes)
        try:
            if not names.limit_states and worked:
                names = name_columns(job, first_lengths(job, worked))
            records = Records.join([completed(job, names, pending[o.ticket], o) for o in outcomes])
        except InputError:
            # The limit states do not fit the outputs. Once they are mended, a resume finds these.
            for outcome in outcomes:
                self._receipts.leave(pending[outcome.ticket].seeded_x, outcome)
            raise
        if names != writer.marker.names:
            writer.name_outputs(names)
        if not writer.table.keeps_arrays(records.point).all():
            writer.note(
                f"The arrays of only the first {names.array_points:,} points are stored, which "
                "fill run.disk_budget. The limit states of all points are stored, so Pf is not "
                "affected."
            )
        traits = {
            int(pending[o.ticket].point[row]): o.traits[row] for o in outcomes for row in o.traits
        }
        writer.record(replace(records, traits=traits))
        return replace(records, arrays={})

    def _next_block(self) -> Records | None:
        end = min(self._writer.marker.points, self.limit)
        while not len(self._ready):
            if self._cursor >= end:
                return None
            chunk = next(self._writer.table.read(self._cursor, details=False))
            self._cursor += len(chunk)
            due = ~chunk.finished & (chunk.point < end)
            self._ready = chunk if due.all() else chunk.take(due)
            if len(self._ready):
                self._share = self._fair_share(int(self._ready.round[0]), end)
        size = self._block_size()
        block, self._ready = self._ready.take(slice(size)), self._ready.take(slice(size, None))
        return block

    def _fair_share(self, number: int, end: int) -> int:
        """One slot's part of a round. It follows from the records alone, so that a resumed
        campaign cuts the same blocks and finds their receipts."""
        if not self._bulk:
            return 1
        sizes = self._writer.rounds.read(number)["points"]
        size = min(float(np.nan_to_num(sizes[-1], nan=end)), end)
        batch = self._job.method.batch or self._writer.header.batch or 1
        return max(math.ceil(size / batch), 1)

    def _block_size(self) -> int:
        """The arrays of one task must fit in memory."""
        job, names = self._job, self._writer.marker.names
        fit = FIRST_BLOCK if job.needed_outputs and not names.limit_states else names.points_at_once
        affordable = fit if job.model.vectorized else int(TASK_SECONDS / self.seconds_each)
        return max(min(affordable, self._share, fit), 1)


def _stop_at_a_slip(writer: Writer, outcomes: Sequence[Outcome]) -> None:
    """Only once, since a model that merely fails at its first point can look the same."""
    slips = [failure for o in outcomes for failure in o.failures.values() if failure.misspelt]
    if slips and writer.control.is_news(slips[0].message):
        raise InputError(
            f"An output seems to be misspelt. {slips[0]}\nMend the name in the job or "
            "the model, and run it again. If the name is right, run it again as it is."
        )
