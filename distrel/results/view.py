"""A campaign for reading. Nothing here runs the job's code, or waits for a writer."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distrel.arrays import Floats, Json, Mask
from distrel.batch.controller_job import lost_submission, submission_state
from distrel.results.contents import Contents
from distrel.results.result import Result, strict
from distrel.results.trace import Trace, read_trace
from distrel.results.verification import read_verification
from distrel.storage.campaign import Activity, Control, Store
from distrel.storage.evaluations import DETAILS, Records, Status

if TYPE_CHECKING:
    from distrel.results.predictions import Predictions

LIVE = ("running", "waiting")


class Campaign(Contents):
    """A read-only view of a campaign as it stood when it was opened."""

    def __init__(self, path: Path, ask_queue: bool = True) -> None:
        # The state is read first, so that a finished campaign never shows an earlier estimate.
        self.state, self.detail, self._activity = _look(path, ask_queue)
        self.running = self._activity.running if self.state in LIVE else 0
        super().__init__(path)
        self.labels: Json = self._store.header.space.get("labels", {})
        """Of each categorical variable, whose stored values are indices into them."""

    def __repr__(self) -> str:
        return f"<distrel campaign {str(self.path)!r}: {self.state}>"

    @cached_property
    def result(self) -> Result:
        return read_result(self._store, self._activity)

    @property
    def trace(self) -> Trace | None:
        return read_trace(self._store, self.result.calls, self.result.pf, self.result.interval)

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

    def predict(self, points: Any = None, /, **columns: Any) -> dict[str, Floats | Mask]:
        """Each output at new points: NAME, NAME_lower and NAME_upper (95%), and `outside`.

        Give the model's inputs by name, as keywords, a dict, a data frame or a table's file.
        """
        from distrel.results.points import read_points

        x, _ = read_points(columns if points is None else points, self._predictions)
        return self._predictions.table(x)

    @cached_property
    def _predictions(self) -> "Predictions":
        from distrel.results.predictions import Predictions

        return Predictions(self)


def open_campaign(campaign: str | os.PathLike[str]) -> Campaign:
    """Open a campaign for reading. This is safe while it runs."""
    return Campaign(Path(campaign).expanduser())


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
    return Result.from_dict(estimate | facts)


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
