"""A campaign on disk: its header, its two tables and its state. See docs/campaign-format.md."""

import os
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from distrel.arrays import Floats, Integers, Json, Mask
from distrel.errors import DistrelError, InputError, did_you_mean
from distrel.notes import Note
from distrel.sampling.seeds import run_seeds
from distrel.storage import durable
from distrel.storage.columns import METADATA, read_attributes, write_group
from distrel.storage.evaluations import EvaluationTable, Names, Records, Status
from distrel.storage.lock import Lock
from distrel.storage.rounds import Marker, Round, RoundTable

FORMAT = 2
FORMAT_KEY = "distrel_format"
IN_FULL_SECONDS = 5.0
"""Renewing every array's own metadata doubles the cost of a round, so quick rounds share it."""


@dataclass(frozen=True)
class Header:
    """The root group's attributes."""

    name: str
    method: str
    seed: int
    job: Json
    space: Json
    """The variables alone, so that a reader needs none of the job's files."""
    model: dict[str, str]
    """A digest of each file and setting that decides the model's outputs."""
    chunk_rows: int
    created: float
    versions: dict[str, str]
    route: str = "."
    """From the campaign to the job's folder, which finds the job when the two move together."""
    overrides: list[str] | None = None
    """What turns the job's file into `job`. None if the job did not come straight from a file."""
    batch: int | None = None
    """The batch size at the first start, which holds unless the job gives another."""
    notes: list[str] = field(default_factory=list)
    """Warnings that belong in every result, such as a change of the model that was accepted."""
    taken: list[str] | None = None
    """The variables and constants that reach the model. Format 1 did not note them."""
    note_codes: dict[str, Json] = field(default_factory=dict)
    """The `code` and `data` of some of the notes, by their text."""

    @property
    def stochastic(self) -> bool:
        """Whether the runs have seeds."""
        return "model.stochastic" in self.model

    def noting(self, notes: Iterable[Note], instead_of: Collection[str] = ()) -> "Header":
        """With these notes, and without any others that have one of the codes `instead_of`."""
        new = {str(note): asdict(note) for note in notes}
        gone = {t for t, note in self.note_codes.items() if note["code"] in instead_of} - {*new}
        texts = [text for text in dict.fromkeys([*self.notes, *new]) if text not in gone]
        codes = {text: note for text, note in (self.note_codes | new).items() if text in texts}
        return replace(self, notes=texts, note_codes=codes)


@dataclass(frozen=True)
class Activity:
    """What the last writer said it was doing."""

    state: str = "ready"
    stop_reason: str | None = None
    error: str | None = None
    running: int = 0


def is_campaign(path: Path) -> bool:
    """True for a damaged one too."""
    marker, statuses = path / "rounds" / METADATA, path / "evaluations" / "status"
    return durable.persist(path, lambda: marker.is_file() or statuses.is_dir())


class Store:
    """A campaign as it was last committed. Safe while another process writes it."""

    def __init__(self, path: Path) -> None:
        _require_campaign(path)
        self.path = path
        # A later format may compute its checksums differently too.
        version = read_attributes(path, checked=False).get(FORMAT_KEY)
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{path}: this campaign has format {version}, and this distrel reads formats up "
                f"to {FORMAT}. Upgrade distrel."
            )
        attributes = read_attributes(path)
        self.format: int = attributes.pop(FORMAT_KEY)
        self.header = Header(**attributes)
        self.rounds = RoundTable(path / "rounds")
        self.marker = self.rounds.marker()

    @property
    def table(self) -> EvaluationTable:
        return _table(self.path, self.header, self.marker.names, self.marker.points)

    def count_calls(self) -> tuple[int, int]:
        """How many simulations have finished, and how many of those failed."""
        calls = failed = 0
        for status in self.table.statuses(self.marker.reused):
            calls += int(np.count_nonzero(status))
            failed += int(np.count_nonzero(status >= Status.FAILED))
        return calls, failed

    def select(self, chosen: Callable[[Records], Mask], most: int, **options: Any) -> Records:
        """The first `chosen` rows that are not reused. `options` are those of `table.read`."""
        parts, count = [self.table.empty()], 0
        for chunk in self.table.read(self.marker.reused, **options):
            parts.append(chunk.take(np.flatnonzero(chosen(chunk))[: most - count]))
            if (count := count + len(parts[-1])) == most:
                break
        return Records.join(parts)


class Control:
    """What processes tell each other about a campaign. None of it is needed to resume."""

    def __init__(self, campaign: Path) -> None:
        _require_campaign(campaign)
        self.folder = campaign / "control"
        self.lock = Lock(self.folder / "locks")
        self.receipts = self.folder / "receipts"
        self._stop = self.folder / "stop"

    def activity(self) -> Activity:
        try:
            return Activity(**read_attributes(self.folder))
        except durable.DamageError:
            return Activity()

    def announce(self, activity: Activity) -> None:
        self.lock.confirm()
        write_group(self.folder, asdict(activity))

    def is_news(self, message: str) -> bool:
        """False if it is the one that this was last asked about."""
        file, text = self.folder / "said", message.encode(errors="replace")
        with suppress(FileNotFoundError):
            if durable.read_file(file) == text:
                return False
        durable.replace_files({file: text})
        return True

    @property
    def stop_requested(self) -> bool:
        return self._stop.exists()

    def request_stop(self) -> None:
        durable.make_folder(self.folder)
        durable.change(self._stop, self._stop.touch)

    def clear_stop(self) -> None:
        durable.remove_file(self._stop)


class Writer(Store):
    """The one process that may change a campaign. Each change is durable when its call returns."""

    def __init__(self, path: Path, control: Control) -> None:
        super().__init__(path)
        self.control = control
        self._in_full_at = time.monotonic()
        self._behind = False

    def tidy(self) -> None:
        """Finish whatever a killed writer left half done."""
        # Not among the receipts, which workers may be writing even now.
        for pattern in ("", "control/", "evaluations/**/", "rounds/**/"):
            with suppress(OSError):  # Leftovers do no harm, and can wait for the next writer.
                for leftover in self.path.glob(f"{pattern}.*{durable.PARTIAL}"):
                    leftover.unlink(missing_ok=True)
        durable.make_folder(self.control.receipts)
        self.commit(self.marker, in_full=True)

    def set_header(self, header: Header) -> None:
        self.control.lock.confirm()
        _write_header(self.path, header)
        self.header, self.format = header, FORMAT

    def name_outputs(self, names: Names) -> None:
        self.commit(replace(self.marker, names=names), in_full=True)

    def propose(self, u: Floats, x: Floats, entry: Round, memory: str, estimate: str) -> None:
        """Commit a round: its points, its estimate and the method's memory, all or none."""
        self.control.lock.confirm()
        before = self.marker
        seeds = None
        if self.header.stochastic:
            # The count of reused runs keeps these seeds apart from theirs.
            seeds = run_seeds(before.points + np.arange(len(u)), self.header.seed, before.reused)
        rounds, points = before.rounds + 1, before.points + len(u)
        row = self.rounds.staged(before.rounds, round=rounds, **asdict(entry))
        durable.replace_files(self.table.staged(rounds, u, x, seeds) | row)
        self.commit(replace(before, rounds=rounds, points=points, memory=memory, estimate=estimate))

    def record(self, records: Records) -> None:
        self.control.lock.confirm()
        self.table.fill(records)

    def note(self, warning: str) -> None:
        """Add it, once, to every result from now on."""
        if warning not in self.header.notes:
            self.set_header(replace(self.header, notes=[*self.header.notes, warning]))

    def reopen(self, points: Integers) -> None:
        self.control.lock.confirm()
        self.table.reopen(points)

    def commit(self, marker: Marker, *, in_full: bool = False) -> None:
        self.control.lock.confirm()
        if self.format < FORMAT:  # First, so that an older distrel never meets what it cannot read.
            self.set_header(self.header)
        in_full = in_full or time.monotonic() > self._in_full_at + IN_FULL_SECONDS
        self.rounds.commit(marker, in_full=in_full)
        self.marker = marker
        self.table.publish(in_full=in_full)
        self._behind = not in_full
        if in_full:
            self._in_full_at = time.monotonic()

    def close(self) -> None:
        if self._behind:
            with suppress(DistrelError):  # The next writer's `tidy` makes up for it.
                self.commit(self.marker, in_full=True)


@contextmanager
def lock_for_writing(path: Path) -> Iterator[Writer]:
    """Changes nothing but the lock: call `tidy` before the first change."""
    Store(path)  # A campaign of a later format must not even be locked.
    control = Control(path)
    control.lock.acquire()
    try:
        with closing(Writer(path, control)) as writer:
            yield writer
    finally:
        control.lock.release()


def create(
    path: Path, header: Header, names: Names, reused: Records | None = None, memory: str = "{}"
) -> None:
    """Build a campaign beside `path` and rename it into place, so that none is ever half made."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}{durable.PARTIAL}")
    try:
        durable.change(path, lambda: draft.mkdir(parents=True, exist_ok=True))
        _write_header(draft, header)
        table = _table(draft, header, names, 0)
        durable.make_folder(table.path)
        if reused is not None:
            durable.replace_files(table.staged(0, reused.u, reused.x, reused.seed))
            table.rows = len(reused)
            table.fill(reused)
        table.publish(in_full=True)
        RoundTable(draft / "rounds").commit(
            Marker(names, points=table.rows, reused=table.rows, memory=memory), in_full=True
        )
        with durable.writing(path):
            try:
                draft.rename(path)
            except OSError:
                # Another process got there first. The lock decides which of the two goes on.
                if not is_campaign(path):
                    raise
        durable.sync_folder(path.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _table(path: Path, header: Header, names: Names, rows: int) -> EvaluationTable:
    return EvaluationTable(path / "evaluations", names, rows, header.chunk_rows, header.stochastic)


def _write_header(path: Path, header: Header) -> None:
    attributes = asdict(header)
    if not header.note_codes:  # So that an earlier release can read the campaign too.
        del attributes["note_codes"]
    write_group(path, {FORMAT_KEY: FORMAT, **attributes})


def _require_campaign(path: Path) -> None:
    if not is_campaign(path):
        problem = "this is not a campaign" if os.path.lexists(path) else "there is no such campaign"
        hint = did_you_mean(path.stem, (near.stem for near in path.parent.glob("*.zarr")))
        hint = hint.replace("'?", ".zarr'?")
        fix = "Give the folder that `distrel run` made (NAME.zarr)."
        raise InputError(f"{path}: {problem}. {fix}{hint}")
