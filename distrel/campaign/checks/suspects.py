"""Runs that gave a result which may not be their own, and whether Pf hinges on them."""

import re
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Integers
from distrel.campaign.checks.job_notes import say
from distrel.campaign.checks.unlike import TESTS, Runs
from distrel.campaign.faults.failures import ModelError
from distrel.job.job import Job
from distrel.methods import method_type
from distrel.notes import WORDS, Note
from distrel.problem.system import System
from distrel.storage.campaign import Store, Writer
from distrel.storage.records import Records

SUSPECT_CODES = frozenset(code for code in WORDS if code.startswith("suspect_")) | {"appended_file"}
_BY_MODEL = ("suspect_old_file", "suspect_repeat")
"""The fix for these is another one for a Python model."""
_FIRST_LOOK = 8
_MOST_COMPARED = 100_000
_MOST_NAMED = 5
_RECENT = 2000
"""Uses of files among which a run may find another that ran at the same time."""


class SuspectRuns:
    """Compares a campaign's runs as they double in number, and at its end."""

    def __init__(self, job: Job, writer: Writer, warn: Callable[[str], None]) -> None:
        self._job, self._writer, self._warn = job, writer, warn
        self._sharing = _Sharing(job, writer)
        self._calls = writer.count_calls()[0]
        self._due = max(_FIRST_LOOK, 2 * self._calls)

    def see(self, records: Records) -> None:
        """Look at rows that have just been recorded."""
        if clash := self._sharing.clash(records):
            raise ModelError(str(clash[0]))
        self._calls += len(records)
        noted = SUSPECT_CODES & {note["code"] for note in self._writer.header.note_codes.values()}
        if self._due <= self._calls <= _MOST_COMPARED and not noted:
            self._due = 2 * self._calls
            self.hinge(None)

    def hinge(self, pf: float | None) -> bool:
        """Whether this Pf would hinge on suspect runs. All of them are noted for the result."""
        if (runs := _runs(self._job, self._writer)) is None:
            return False
        found = list(_notes(self._job, runs))
        say(self._writer, self._warn, [note for note, _ in found], instead_of=SUSPECT_CODES)
        suspect = np.isin(np.arange(len(runs.rows)), [row for _, rows in found for row in rows])
        if not suspect.any() or self._job.question or not pf:
            return bool(suspect.any())
        names, tolerance, u = self._writer.marker.names, self._job.method.tolerance, runs.rows.u
        fails = System(names.limit_states, names.cut_sets).combine(runs.rows.g) <= 0
        if method_type(self._job.method.name).bulk:  # Each run is one sample.
            return bool(suspect.sum() > tolerance * fails.sum())
        # A run that seems safe vouches for all the space before it. One that seems to fail counts
        # for the half-space beyond it, unless a good run has failed in front of it.
        good = u[fails & ~suspect]
        covered = (u[suspect] @ good.T >= np.sum(good**2, axis=1)).any(axis=1)
        slight = ndtr(-np.linalg.norm(u[suspect], axis=1)) < tolerance * pf
        return not (fails[suspect] & (covered | slight)).all()


def suspect_points(job: Job, store: Store) -> Integers:
    runs = _runs(job, store)
    points = [runs.rows.point[rows] for _, rows in _notes(job, runs)] if runs else []
    return np.concatenate([np.arange(0), *points])


def mixed_up_points(job: Job, store: Store) -> Integers:
    """All that have finished since two runs first shared a file."""
    sharing = _Sharing(job, store)
    for chunk in _own_rows(store) if store.table.has_traits else ():
        if clash := sharing.clash(chunk.take(chunk.finished)):
            return np.concatenate([each.point[each.ended >= clash[1]] for each in _own_rows(store)])
    return np.arange(0)


class _Use(NamedTuple):
    file: str
    host: str
    crc: int
    point: int
    worker: str
    started: float
    ended: float

    def clashes(self, other: "_Use") -> bool:
        one_task = (self.worker, self.started) == (other.worker, other.started)
        together = self.started < other.ended and other.started < self.ended
        differ = (self.file, self.host) == (other.file, other.host) and self.crc != other.crc
        return differ and together and not one_task


class _Sharing:
    """Finds two runs that saw different bytes in one file while both were running."""

    def __init__(self, job: Job, store: Store) -> None:
        self._job, self._store = job, store
        self._uses: deque[_Use] = deque(maxlen=_RECENT)

    def clash(self, rows: Records) -> tuple[Note, float] | None:
        """With the time at which the earlier of the two began."""
        for use in self._uses_in(rows) if self._store.table.has_traits else ():
            for other in filter(use.clashes, self._uses):
                data = {"file": use.file, "first": other.point, "second": use.point}
                note = Note.of("shared_file", pattern=_literal(Path(use.file).name), **data)
                return note, min(use.started, other.started)
            self._uses.append(use)
        return None

    def _uses_in(self, rows: Records) -> Iterator[_Use]:
        folder, excuses = self._job.folder.resolve(), self._job.model.settings.excuses
        runs = zip(rows.point, rows.worker, rows.started, rows.ended, strict=True)
        for run, traits in zip(runs, self._store.table.traits(rows.point), strict=True):
            for file, checksum in traits.get("fresh", {}).items():
                if Path(file).is_absolute() and not (traits.get("locked") or excuses(file)):
                    # Outside the job's folder, each machine may have its own file by that name.
                    host = "" if Path(file).is_relative_to(folder) else run[1].partition("/")[0]
                    yield _Use(file, host, checksum, *run)


def _own_rows(store: Store) -> Iterator[Records]:
    """Damage is for others to report."""
    return store.table.read(store.marker.reused, on_damage=lambda _: None)


def _runs(job: Job, store: Store) -> Runs | None:
    if job.model.vectorized:  # Such a call has no runs to compare.
        return None
    table = store.table
    if not len(rows := store.select(lambda r: r.ok, _MOST_COMPARED, on_damage=lambda _: None)):
        return None
    outputs = dict(zip(table.names.outputs, rows.outputs.T, strict=True))
    needed = {name: outputs[name] for name in job.needed_outputs or outputs if name in outputs}
    states = job.limit_states  # The campaign may be another job's, with other columns.
    inputs = {
        n for i, n in enumerate(job.space.names) if states.random_names([i]) & job.model.taken
    }
    taken = [i for i, name in enumerate(table.names.variables) if name in inputs]
    traits = table.traits(rows.point)
    for each in filter(None, traits):  # A model may look at its own campaign.
        each["old"] = [f for f in each.pop("old", ()) if not Path(f).is_relative_to(store.path)]
    return Runs(rows, traits, needed, taken)


def _notes(job: Job, runs: Runs) -> Iterator[tuple[Note, list[int]]]:
    """Each with the rows that it makes suspect."""
    named: set[int] = set()
    excuses = job.model.settings.excuses
    for found in (found for test in TESTS for found in test(runs)):
        rows = sorted({*found.rows} - named)
        points = ", ".join(map(str, runs.rows.point[rows[:_MOST_NAMED]]))
        note = Note.of(
            found.code + "_python" * (found.code in _BY_MODEL and not job.model.settings.command),
            runs=f"{len(rows):,} of {len(runs.rows):,} runs",
            points=f"point{'s' * (len(rows) > 1)} {points}{', ...' * (len(rows) > _MOST_NAMED)}",
            sign=found.sign,
            pattern=_literal(found.sign),
            **found.data,
        )
        if rows and not excuses(" ".join(map(str, (found.sign, *found.data.values())))):
            named |= {*rows}
            yield note, rows
    for file in sorted({file for traits in runs.traits for file in traits.get("appended", ())}):
        if not excuses(file):
            yield Note.of("appended_file", file=file), []


def _literal(words: str) -> str:
    """A pattern for them that fits between TOML's single quotes."""
    return re.sub(r"\\([ -])", r"\1", re.escape(words)).replace("'", ".")
