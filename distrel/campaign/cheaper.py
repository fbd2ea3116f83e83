"""The runs of a cheaper model. They are a campaign of their own, in `cheaper/NAME`."""

import hashlib
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.campaign.dispatch import Dispatcher
from distrel.campaign.faults.failures import HOPELESS
from distrel.campaign.prepare import Opened, prepare_cheaper
from distrel.errors import DistrelError
from distrel.execution.placement import Placement, open_compute
from distrel.job.job import Job
from distrel.methods.base import Evaluations, UnusableModel
from distrel.problem.limit_states import System
from distrel.storage.campaign import Store
from distrel.storage.evaluations import Records
from distrel.storage.rounds import Round

_POLL_SECONDS = 0.2
_TIMED = 50


@contextmanager
def open_cheaper(
    real: Opened, name: str, client: Any, watch: Callable[[int, int], None]
) -> Iterator["CheaperRuns"]:
    """On the workers of this Dask client, or without one in this process."""
    placement = Placement(client=client) if client else Placement(workers=0)
    with (
        prepare_cheaper(real, name) as own,
        open_compute(placement, own.job.model, own.path, own.receipts) as simulator,
    ):
        dispatcher = Dispatcher(own, simulator, True, lambda _: None)
        dispatcher.limit, simulator.batch = sys.maxsize, 0
        yield CheaperRuns(own, real, dispatcher, watch)


class CheaperRuns:
    """The `CheaperModel` that a method gets."""

    def __init__(
        self, own: Opened, real: Opened, dispatcher: Dispatcher, watch: Callable[[int, int], None]
    ) -> None:
        """`watch` is told the runs that are done and wanted. It raises if the campaign must end."""
        self._job, self._writer, self._real = own.job, own.writer, real
        self._dispatcher, self._watch = dispatcher, watch
        self.reused, self.given_cost = own.writer.marker.reused, own.job.cost
        self._rows: dict[bytes, int] = {}
        self._g: dict[int, Floats | float] = {}
        for chunk in own.writer.table.read(details=False):
            self._rows |= zip(map(_key, chunk.u), chunk.point.tolist(), strict=True)
            self._keep(chunk.take(chunk.finished))

    def run(self, u: Floats) -> tuple[Integers, Floats]:
        keys, writer = list(map(_key, u)), self._writer
        if new := {key: row for row, key in enumerate(keys) if key not in self._rows}:
            first, fresh = writer.marker.points, u[list(new.values())]
            x = self._job.allowed(self._job.space.to_physical(fresh))
            entry = Round(len(fresh), self._dispatcher.calls, *[math.nan] * 6)
            writer.propose(fresh, x, entry, "{}", "{}")
            self._rows |= zip(new, range(first, first + len(new)), strict=True)
        self._await(len(u))
        rows, columns = [self._rows[key] for key in keys], self._columns()
        g = np.empty((len(u), len(writer.marker.names.limit_states)))
        for place, row in enumerate(rows):
            g[place] = self._g[row]
        return np.array(rows), g[:, columns]

    def read(self, rows: Integers) -> Evaluations:
        table, names = self._writer.table, self._real.writer.marker.names
        starts = np.unique(rows // table.chunk_rows).tolist()
        chunks = (next(table.read(start * table.chunk_rows, details=False)) for start in starts)
        found = Records.join([chunk.take(np.isin(chunk.point, rows)) for chunk in chunks])
        outputs = {n: v for n, v in table.outputs(found).items() if n in self._job.needed_outputs}
        g = np.where(table.keeps_arrays(found.point)[:, None], found.g, np.nan)[:, self._columns()]
        return Evaluations(found.u, g, System(names.limit_states, names.cut_sets), outputs=outputs)

    def measured_cost(self) -> float:
        """To the nearest power of √2, so that the jitter of clocks seldom changes a campaign."""
        own, real = _core_seconds(self._job, self._writer), (self._real.job, self._real.writer)
        return float(2 ** (round(2 * math.log2(own / _core_seconds(*real))) / 2))

    def _await(self, wanted: int) -> None:
        dispatcher, before = self._dispatcher, self._dispatcher.calls
        try:
            dispatcher.top_up()
            while not dispatcher.idle and not self._is_hopeless:
                self._watch(min(dispatcher.calls - before, wanted), wanted)
                if records := dispatcher.record(dispatcher.wait(_POLL_SECONDS)):
                    self._keep(records)
                    dispatcher.top_up()
        except DistrelError as error:
            self._watch(wanted, wanted)  # It raises if the trouble is the cluster's.
            raise UnusableModel(f"it could not be run: {_first_line(error)}") from None
        self._watch(wanted, wanted)

    @property
    def _is_hopeless(self) -> bool:
        has_worked = self._writer.marker.names.limit_states
        return self._dispatcher.failed_calls >= HOPELESS and not has_worked

    def _keep(self, records: Records) -> None:
        for row, g, ok in zip(records.point.tolist(), records.g, records.ok, strict=True):
            self._g[row] = g if ok else math.nan

    def _columns(self) -> list[int]:
        """Of the real model's limit states, among its own."""
        own, real = (w.marker.names.limit_states for w in (self._writer, self._real.writer))
        if not own:
            cause = next(self._writer.table.read()).cause[0]
            raise UnusableModel(f"it gave no result at any point: {_first_line(cause)}")
        if missing := [name for name in real if name not in own]:
            raise UnusableModel(f"it does not give the output {missing[0]}")
        return [own.index(name) for name in real]


def _core_seconds(job: Job, store: Store) -> float:
    """The median over the first tasks, of which each may hold several runs."""
    rows = Records.join([chunk for _, chunk in zip(range(4), store.table.read(), strict=False)])
    seconds = (rows.ended - rows.started)[rows.ok & np.isfinite(rows.started)][:_TIMED]
    spans, runs = np.unique(seconds, return_counts=True)
    cores = job.model.settings.ranks * job.model.settings.cores
    return cores * max(float(np.median(spans / runs)) if len(spans) else 0.0, 1e-9)


def _key(point: Floats) -> bytes:
    return hashlib.sha1(point.tobytes(), usedforsecurity=False).digest()


def _first_line(text: object) -> str:
    return str(text).partition("\n")[0].rstrip(".")
