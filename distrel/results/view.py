"""A campaign for reading. Nothing here runs the job's code, or waits for a writer."""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from distrel.arrays import Floats, Json, Mask
from distrel.batch.site import lost_submission, submission_state
from distrel.errors import DistrelError
from distrel.results.result import Result, strict
from distrel.results.trace import read_trace
from distrel.storage.campaign import Activity, Control, Store, is_campaign
from distrel.storage.durable import OnDamage
from distrel.storage.evaluations import DETAILS, Records, Status

if TYPE_CHECKING:
    from distrel.problem.limit_states import System
    from distrel.problem.question import Question
    from distrel.problem.space import Space

LIVE = ("running", "waiting")
VERIFICATION = "verification"
"""It is a campaign inside the one that it tests. This is its folder, and its header's method."""


class Campaign:
    """A read-only view of a campaign as it stood when it was opened."""

    def __init__(self, path: str | os.PathLike[str], ask_queue: bool = True) -> None:
        self.path = Path(path).expanduser()
        # The state is read first, so that a finished campaign never shows an earlier estimate.
        self.state, self.detail, self._activity = _look(self.path, ask_queue)
        self.running = self._activity.running if self.state in LIVE else 0
        self._store = Store(self.path)
        header, names = self._store.header, self._store.marker.names
        self.name, self.job, self.versions = header.name, header.job, header.versions
        self.variables, self.taken = names.variables, header.taken
        self.outputs, self.arrays = names.outputs, names.arrays
        self.limit_states = names.limit_states
        self.labels: Json = header.space.get("labels", {})
        """Of each categorical variable, whose stored values are indices into them."""

    def __repr__(self) -> str:
        return f"<distrel campaign {str(self.path)!r}: {self.state}>"

    @cached_property
    def result(self) -> Result:
        return read_result(self._store, self._activity)

    @property
    def pending(self) -> int:
        """The points that were proposed, and have no result yet."""
        return self._store.marker.points - self.result.reused - self.result.calls

    def status(self) -> Json:
        """What `distrel status --json` prints."""
        return {
            **self.result.to_dict(),
            "state": self.state,
            "detail": self.detail,
            "running": self.running,
            "campaign": str(self.path),
        }

    def latest(self, count: int, failed: bool = False) -> Records:
        """The last points that have finished, or failed, without their outputs."""
        table, wanted = self._store.table, Status.FAILED if failed else Status.OK
        parts: list[Records] = []
        for chunk, status in reversed([*enumerate(table.statuses())]):
            if count and len(rows := np.flatnonzero(status >= wanted)[-count:]):
                parts.insert(0, table.read_chunk(chunk, DETAILS).take(rows))
                count -= len(rows)
        return Records.join(parts or [table.empty()])

    def stride(self, most: int) -> int:
        """Taking every so many-th point leaves about `most`, from the whole campaign."""
        return self._store.count_calls()[0] // most + 1

    def chunks(self, on_damage: OnDamage | None = None) -> Iterator[Records]:
        """The finished points in the order proposed, a limited number at a time."""
        for records in self._store.table.read(on_damage=on_damage):
            # Outputs that were first named after this view was opened have no columns in it.
            shown = records.finished if self.limit_states else records.failed
            if shown.any():
                yield records if shown.all() else records.take(shown)

    def evaluations(self) -> Records:
        """All finished points at once."""
        return Records.join([self._store.table.empty(), *self.chunks()])

    def output_values(self, rows: Records) -> dict[str, Floats]:
        """By name: (points,) for a number, (points, length) for an array. NaN for no value."""
        return self._store.table.outputs(rows)

    def keeps_arrays(self, rows: Records) -> Mask:
        return self._store.table.keeps_arrays(rows.point)

    def rounds(self) -> dict[str, NDArray[Any]]:
        """What was known when each round was proposed."""
        return self._store.rounds.read(self._store.marker.rounds)

    @cached_property
    def space(self) -> "Space":
        from distrel.problem.space import Space  # SciPy is slow to import, and `status` is quick.

        return Space.restore(self._store.header.space)

    @cached_property
    def question(self) -> "Question | None":
        """A sweep, a design or a life. The constants that it varies are among `variables`."""
        from distrel.job.job import Job

        asks = self.job["tables"].keys() & {"sweep", "design", "life", "observations"}
        return Job.restore(self.job).question if asks else None

    @cached_property
    def system(self) -> "System | None":
        from distrel.problem.limit_states import System

        cut_sets = self._store.marker.names.cut_sets
        return System(self.limit_states, cut_sets) if self.limit_states else None

    @property
    def surrogate(self) -> Json | None:
        found: Json | None = json.loads(self._store.marker.estimate).get("surrogate")
        return found


def read_result(store: Store, activity: Activity) -> Result:
    header, marker = store.header, store.marker
    estimate = strict(json.loads(marker.estimate))
    interval = estimate.get("interval")
    interval = interval if interval and None not in interval else None
    calls, failed = store.count_calls()
    facts = {
        "name": header.name,
        "method": header.method,
        "seed": header.seed,
        "calls": calls,
        "failed_calls": failed,
        "reused": marker.reused,
        "rounds": marker.rounds,
        "converged": activity.state == "converged",
        "stop_reason": activity.stop_reason,
        "interval": interval,
        "verification": read_verification(store, interval),
        "warnings": [*estimate.get("warnings", ()), *header.notes],
    }
    trace = read_trace(store, calls, estimate.get("pf"), interval)
    return Result.from_dict(estimate | facts, trace)


def verification_path(store: Store) -> Path:
    """The Pf of a sweep or a design is at some constants, and other values get another folder."""
    design, tables = json.loads(store.marker.estimate).get("design"), store.header.job["tables"]
    at = design["values"] if design else [tables["variables"][n] for n in tables.get("sweep", ())]
    return store.path / (VERIFICATION + f"-{zlib.crc32(json.dumps(at).encode()):08x}" * bool(at))


def read_verification(store: Store, interval: tuple[float, float] | None) -> Json | None:
    """It `agrees` if its interval overlaps this one, which is the campaign's as it stands now."""
    found = None
    with suppress(DistrelError):  # Damage there must not hide the campaign's own result.
        if is_campaign(path := verification_path(store)):
            found = json.loads(Store(path).marker.estimate).get(VERIFICATION)
    if not found:
        return None
    (lower, upper), (least, most) = found["interval"], interval or (0.0, 1.0)
    return {**found, "agrees": lower <= most and least <= upper}


def _look(path: Path, ask_queue: bool) -> tuple[str, str | None, Activity]:
    """The state, a few words about it, and the last writer's own account."""
    control = Control(path)
    holder = control.lock.holder()
    activity = control.activity()
    if holder is None and activity.state in LIVE:
        holder = control.lock.holder()  # It may have started between the two looks.
    if holder is not None and activity.state in (*LIVE, "ready"):
        where = f"process {holder.pid} on {holder.host}"
        if activity.state == "waiting":
            why = activity.error or "waiting in the queue for workers"
            return "waiting", f"{why}; {where}", activity
        return "running", "; ".join(filter(None, (activity.error, where))), activity
    if queued := submission_state(path, ask=ask_queue):
        return "waiting", f"waiting in the queue; {queued}", activity
    cut_short = activity.stop_reason in ("walltime", "interrupted") and not activity.error
    if (activity.state == "ready" or cut_short) and (lost := lost_submission(path)):
        return "dead", lost, activity
    if activity.state in LIVE:
        return "dead", "its controller ended without a word; resume it", activity
    return activity.state, activity.error, activity
