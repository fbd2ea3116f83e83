"""Runs that gave a result which may not be their own, and whether Pf hinges on them.

Each of the `TESTS` takes all runs, and yields those unlike the others. None runs the model.
"""

import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from distrel.arrays import Floats, Integers, Json, Mask
from distrel.campaign.checks.coupling import say
from distrel.campaign.faults.failures import ModelError
from distrel.errors import Say
from distrel.job.job import Job
from distrel.methods import method_type
from distrel.notes import WORDS, Note
from distrel.problem.limit_states import System
from distrel.simulation.outcome import Reading, Traits
from distrel.storage.campaign import Store, Writer
from distrel.storage.evaluations import Records

_USUAL_SHARE = 0.4
"""So many runs must end at one step before the others count as cut short. Tuned."""
_BESIDE: tuple[Literal["words", "units"], ...] = ("words", "units")
_MOST_WORDINGS = 3
"""More wordings around one number are labels, such as the name of the part that governs."""
_DIGITS = 5
"""A value that needs more digits than this does not come twice by chance."""
_TWINS = 3
"""So many values that come twice, nearly all side by side, are no chance. Tuned."""
_UNEXPLAINED, _ASTRAY = 0.36, 0.4
"""A plane is believed if it leaves this share of the ranks' variance, and a rank from 0 to 1 is off
it by this much: over two standard deviations of what is left. Tuned."""
SUSPECT_CODES = frozenset(code for code in WORDS if code.startswith("suspect_")) | {"appended_file"}
_FIRST_LOOK = 8
_MOST_COMPARED = 100_000
_MOST_NAMED = 5
_RECENT = 2000
"""Uses of files among which a run may find another that ran at the same time."""


@dataclass(frozen=True)
class Runs:
    rows: Records
    traits: Sequence[Traits]
    outputs: Mapping[str, Floats]
    """Those that are numbers, and that a limit state needs."""
    taken: list[int]
    """The columns of the model's inputs."""

    def likeliest(self, among: Sequence[int]) -> int:
        """The run nearest to the medians, where a model is most likely to be right."""
        return among[int(np.argmin(np.linalg.norm(self.rows.u[among][:, self.taken], axis=1)))]

    def readings(self) -> dict[str, dict[int, Reading]]:
        found: dict[str, dict[int, Reading]] = defaultdict(dict)
        for row, traits in enumerate(self.traits):
            for name, reading in traits.get("readings", {}).items():
                found[name][row] = reading
        return found


@dataclass(frozen=True)
class Difference:
    code: str
    """Of its note."""
    rows: Sequence[int]
    sign: str
    """Words of the note that `model.harmless` can name."""
    data: Json


def complaints(runs: Runs) -> Iterator[Difference]:
    """Words of error that other runs do without."""
    found: dict[str, dict[int, str]] = defaultdict(dict)
    overcome = set()
    for row, traits in enumerate(runs.traits):
        for log, words, line in traits.get("complaints", ()):
            if line:
                found[words][row] = f"{log} says: {line}"
            else:
                overcome.add(words)
    # Runs that an earlier release recorded have no traits, and so prove nothing. But neither has
    # a quiet run of a Python model that writes no files.
    writes = any("fresh" in traits for traits in runs.traits)
    watched = sum(map(bool, runs.traits)) if writes else len(runs.traits)
    for words, said in sorted(found.items(), key=lambda item: item[0] in overcome):
        if len(said) < watched:
            code = "suspect_setback" if words in overcome else "suspect_words"
            yield Difference(code, [*said], words, {"said": next(iter(said.values()))})


def old_bytes(runs: Runs) -> Iterator[Difference]:
    """Results that were there before the run."""
    leftovers, old, fresh = (_by_file(runs, key) for key in ("leftovers", "old", "fresh"))
    for file, rows in leftovers.items():
        yield Difference("suspect_leftover", rows, file, {})
    for file, rows in _by_file(runs, "copies").items():
        if 1 < len(rows) < len(fresh[file]):  # One run may be the very case that was copied in.
            yield Difference("suspect_leftover", rows, file, {})
    still = len(runs.rows) > 2 and not any(np.ptp(values) for values in runs.outputs.values())
    for file, rows in old.items():
        # A mesh that is made once, or once for each size, is no result.
        versions = {runs.traits[row]["fresh"][file] for row in fresh.get(file, ())}
        a_result = len(versions) > max(1, len(fresh.get(file, ())) / 2)
        if a_result or (still and runs.outputs and not fresh):
            yield Difference("suspect_old_file", rows, file, {})


def cut_short(runs: Runs) -> Iterator[Difference]:
    """An end before the one at which most runs end.

    Steps of adaptive size differ in number, so a clock on which all runs agree clears them all.
    """
    for name, readings in runs.readings().items():
        progress = {row: r["progress"] for row, r in readings.items() if "progress" in r}
        stepped = [each for each in progress.values() if each["matches"] > 1]
        keys = {key for each in stepped for key in each} | {"file"}
        ends = {key: {row: p[key] for row, p in progress.items() if key in p} for key in keys}
        ends = {key: end for key, end in ends.items() if len(end) == len(progress) > 0}
        shares = {
            key: sum(x == last for x in end.values()) / len(end)
            for key, end in sorted(ends.items(), key=lambda item: item[0] != "matches")
            if end[runs.likeliest([*end])] == (last := max(end.values()))
        }
        agreed = {key for key, share in shares.items() if share == 1}
        shares = {key: share for key, share in shares.items() if key not in agreed}
        if agreed - {"matches", "file"} or max(shares.values(), default=0) < _USUAL_SHARE:
            continue
        end = ends[key := max(shares, key=shares.__getitem__)]
        usual = max(end.values())
        short = [row for row in end if end[row] < usual]
        what = {"matches": "the count of matches", "file": "the number of the file"}
        data = {"what": what.get(key, f"the {key} before it"), "own": end[short[0]], "usual": usual}
        yield Difference("suspect_end", short, f"{name} ends early", data)


def other_words(runs: Runs) -> Iterator[Difference]:
    """Another unit, or a remark, beside the number."""
    for (name, readings), key in product(runs.readings().items(), _BESIDE):
        if not (words := {row: each[key] for row, each in readings.items() if key in each}):
            continue
        usual = words[runs.likeliest([*words])]
        odd = [row for row in words if words[row] != usual]
        if odd and len({*words.values()}) <= _MOST_WORDINGS:
            data = {"own": words[odd[0]], "usual": usual}
            yield Difference("suspect_text", odd, f"{key} around {name}", data)


def repeats(runs: Runs) -> Iterator[Difference]:
    """One value at different inputs: that of the run before, or one that is off the trend."""
    rows, x = runs.rows, runs.rows.x[:, runs.taken]
    turn = np.lexsort((rows.point, rows.started, rows.worker.astype(str))).argsort()
    for name, y in runs.outputs.items():
        values, group, counts = np.unique(y, return_inverse=True, return_counts=True)
        single, odd = counts[group] == 1, []
        if single.all() or single.sum() <= len(values) / 2:  # It takes few values by nature.
            continue
        astray = _off_the_trend(rows.u[:, runs.taken], y, single)
        for k in np.flatnonzero(counts > 1).tolist():
            same = np.flatnonzero(group == k)
            same = same[turn[same].argsort()]
            if not np.ptp(x[same], axis=0).all():  # The output may depend on those inputs alone.
                continue
            precise = float(f"{values[k]:.{_DIGITS}g}") != values[k]
            if precise and 0 < k < len(values) - 1 and np.ptp(turn[same]) < len(same):
                odd += same[1:].tolist()
            elif astray[same].sum() >= max(len(same) / 2, 1 if precise else 2):
                odd += same[astray[same]].tolist()
        if odd:
            yield Difference("suspect_repeat", odd, f"{name} repeats", {"value": float(y[odd[0]])})


def twins(runs: Runs) -> Iterator[Difference]:
    """One value from runs side by side, again and again, as if they shared a file."""
    rows, x = runs.rows, runs.rows.x[:, runs.taken]
    for name, y in runs.outputs.items():
        order = np.argsort(y, kind="stable")
        a, b = (side[np.diff(y[order]) == 0] for side in (order[:-1], order[1:]))
        at_once = (rows.started[a] < rows.ended[b]) & (rows.started[b] < rows.ended[a])
        odd = at_once & (rows.worker[a] != rows.worker[b]) & (x[a] != x[b]).all(axis=1)
        if len({*y[a][odd]}) >= _TWINS and odd.mean() > 0.9:
            yield Difference("suspect_twins", [*a[odd], *b[odd]], f"{name} repeats", {})


def _off_the_trend(u: Floats, y: Floats, fitted: Mask) -> Mask:
    """Where the rank of y is far from a plane through the ranks of the `fitted` rows."""
    terms = np.column_stack([np.ones(len(u)), u])
    ranks = np.searchsorted(np.sort(y[fitted]), y) / fitted.sum()
    plane = terms @ np.linalg.lstsq(terms[fitted], ranks[fitted])[0]
    unexplained = np.sum((plane - ranks)[fitted] ** 2) / max(fitted.sum() - terms.shape[1], 1)
    clear = fitted.sum() >= terms.shape[1] + 3 and unexplained < _UNEXPLAINED * ranks[fitted].var()
    return np.asarray(clear & (np.abs(plane.clip(0, 1) - ranks) > _ASTRAY))


def _by_file(
    runs: Runs, key: Literal["leftovers", "old", "fresh", "copies"]
) -> dict[str, list[int]]:
    found = defaultdict(list)
    for row, traits in enumerate(runs.traits):
        for file in traits.get(key, ()):
            found[file].append(row)
    return found


TESTS = (old_bytes, complaints, other_words, cut_short, twins, repeats)
"""A run is named for the first that it fails, so the most telling come first."""


class SuspectRuns:
    """Compares a campaign's runs as they double in number, and at its end."""

    def __init__(self, job: Job, writer: Writer, warn: Say) -> None:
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
        own = f"{found.code}_python"  # The fix may be another one for a Python model.
        note = Note.of(
            own if own in WORDS and not job.model.settings.command else found.code,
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
