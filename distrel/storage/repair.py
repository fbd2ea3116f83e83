"""`resume --repair`: make the damaged results of a campaign readable again."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from distrel.arrays import Floats, Integers
from distrel.storage.durable import DamageError, read_file, replace_files, writing
from distrel.storage.evaluations import PROPOSAL, EvaluationTable, has_outputs

Derive = Callable[[Floats, Mapping[str, Floats]], Floats]


def mend(table: EvaluationTable, reused: int, derive: Derive) -> list[str]:
    """Make damaged results readable again, and say how. `derive` gives g from x and outputs.

    Points whose outputs are lost become pending. The points themselves must be intact. The table
    as it was stays under `set-aside/`.
    """
    try:
        table.verify()
    except DamageError:
        _set_aside(table.path)
    else:
        return []
    done = []
    for chunk in table.chunks(0):
        for name in PROPOSAL:
            table.values(name, chunk)
        first = chunk * table.chunk_rows
        points = f"points {first} to {min(first + table.chunk_rows, table.rows) - 1}"
        try:
            status = table.values("status", chunk)
            stored = table.result_columns(status)
            if "outputs" in stored:
                table.values("outputs", chunk)
        except DamageError:
            if first < reused:  # They are not this campaign's to run.
                raise
            column = table.column("status")
            replace_files(column.encoded(chunk, column.blank()))
            done.append(f"The results of {points} were damaged, and had to be run again.")
            continue
        valued = first + np.flatnonzero(has_outputs(status))
        done += _reopen_lost_arrays(table, valued[table.keeps_arrays(valued) & (valued >= reused)])
        for name in stored:
            if not (column := table.column(name)).is_intact(chunk):
                values = _margins(table, chunk, derive) if name == "g" else column.blank()
                replace_files(column.encoded(chunk, values))
                fate = "computed again" if name == "g" else "left blank"
                done.append(f"The column {name} of {points} was damaged, and is {fate}.")
    return done


def _set_aside(table: Path) -> None:
    """Files are only ever replaced, so a link keeps the old content, and takes no space."""

    def keep(file: str, copy: str) -> None:
        try:
            os.link(file, copy)
        except OSError:
            Path(copy).write_bytes(read_file(Path(file)))

    folder = table.parent / "set-aside"
    with writing(folder):
        folder.mkdir(exist_ok=True)
        place = tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=folder)
        shutil.copytree(table, place, copy_function=keep, dirs_exist_ok=True)


def _reopen_lost_arrays(table: EvaluationTable, points: Integers) -> list[str]:
    done = []
    for name, array in table.arrays.items():
        if len(lost := array.damaged(points)):
            table.reopen(lost)
            done.append(
                f"The values of {name} at points {lost[0]} to {lost[-1]} were damaged, and "
                f"{len(lost)} of them had to be run again."
            )
    return done


def _margins(table: EvaluationTable, chunk: int, derive: Derive) -> Floats:
    """Points whose arrays were not kept can only be run again."""
    g, rows = table.column("g").blank(), table.read_chunk(chunk, ("outputs",))
    table.reopen(rows.point[rows.ok & ~table.keeps_arrays(rows.point)])
    for piece in table.pieces(rows.take(rows.ok)):
        g[piece.point % table.chunk_rows] = derive(piece.x, table.outputs(piece))
    return g
