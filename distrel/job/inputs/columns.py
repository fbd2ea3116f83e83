"""The numbers that a job takes from tables: data to fit, and the points of a field."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from distrel.arrays import Floats, Json
from distrel.errors import InputError, about
from distrel.files.cells import named_columns
from distrel.files.samples import SampleKeys, read_sample, unlabelled
from distrel.files.settings import validate
from distrel.files.summaries import heading_doubt, summary_rows
from distrel.files.table import Table, TableKeys, read_table
from distrel.files.units import other_size, split_unit
from distrel.problem.distributions.fitting import Sample

MOST_DATA = 100_000
MOST_POINTS = 20_000
ACCOUNTS = "accounts"
_COORDINATE = re.compile(r"[xyzrst]\d?|depth|height|elevation|east(ing)?|north(ing)?|time")

Reading = tuple[Json, Table, list[str]]
"""What was found, the table that it is from, and warnings."""


class DataFiles:
    """A campaign keeps what was read, so that its job can be restored without the files."""

    def __init__(self, folder: Path, stored: Json | None = None) -> None:
        self.folder = folder
        self.used: Json = {}
        self._stored = stored or {}
        self._predates_accounts = stored is not None and ACCOUNTS not in stored
        """Such a campaign goes on with its data frames as they were read when it began."""

    def sample(self, entries: Json, unit: str) -> tuple[Sample, str, list[str]]:
        """The values, where they are from, and warnings. It takes its keys out."""
        source = entries.pop("data")
        given = {key: entries.pop(key) for key in SampleKeys.model_fields if key in entries}
        keys, where = validate(SampleKeys, given), "the job's data"
        column = " to ".join(keys.column) or None
        if isinstance(source, dict) and self._predates_accounts:
            source = source.get(column, source)
        with about("data"):
            if not isinstance(source, str) and named_columns(source) is None:
                for key in given.keys() - {"column"}:
                    raise InputError(f"{key} needs a table, and this is a list. Give a data frame.")
                values = _listed(source, MOST_DATA)
                if values.ndim != 1:
                    raise InputError("must be one list of numbers, or the path of a table.")
                return Sample.exact(values[~np.isnan(values)]), where, []

            def read(source: Any) -> Reading:
                return read_sample(read_table(source, keys.column, keys, MOST_DATA), keys, unit)

            more = {key: value for key, value in given.items() if key != "column"}
            found, doubts = self._read(source, [column, unit, *[more] * bool(more)], read)
        if isinstance(source, str):
            where = source + f" ({column})" * bool(column)
        if lines := ", ".join(map(str, found["left out"])):
            word = "line" if isinstance(source, str) else "row"
            doubts.append(
                f"the fit leaves out {word} {lines:.60} of {where}: a summary, or no number."
            )
        if "values" in found:
            return Sample.exact(np.array(found["values"])), where, doubts
        return Sample.between(*np.array(found["bounds"], float).reshape(-1, 3).T), where, doubts

    def points(
        self, source: object, columns: Sequence[str], keys: TableKeys
    ) -> tuple[dict[str, list[float]], list[str]]:
        """Each coordinate by its name, and warnings."""
        doubts: list[str] = []
        if isinstance(source, dict) and self._predates_accounts:
            found = {n: [*map(float, v)] for n, v in source.items() if n in (columns or source)}
        elif isinstance(source, str) or named_columns(source) is not None:
            more = keys.model_dump(include={*TableKeys.model_fields}, exclude_none=True)
            request = [[*columns], *[more] * bool(more)]
            found, doubts = self._read(source, request, lambda s: _points(s, columns, keys))
        else:
            rows = _listed(source, MOST_POINTS)
            listed = rows.reshape(len(rows), -1).T.tolist()
            names = _unheaded(len(listed), () if self._predates_accounts else columns)
            found = {name: listed[i] for name, i in names.items()}
            if columns and not self._predates_accounts:
                self.used.setdefault(ACCOUNTS, {})
        if not 1 <= len(found) <= 3:
            raise InputError(
                f"there are {len(found)} columns ({', '.join(found):.80}), and a field has one to "
                'three coordinates. Name them, as in columns = ["x", "y"].'
            )
        if not columns and {*map(str.lower, found)} <= {*"xyz"}:
            found = {name: found[name] for name in sorted(found, key=str.lower)}
        coordinates = np.array(list(found.values()))
        if np.isnan(coordinates).any() or coordinates.shape[1] < 2:
            raise InputError("a field needs two points or more, each with all its coordinates.")
        odd = [name for name in found if not _COORDINATE.fullmatch(name.lower())]
        if odd and not columns and len(odd) < len(found):
            doubts.append(
                f"the column '{odd[0]}' of its points is taken for a coordinate. Say which are, as "
                f"in columns = {json.dumps([name for name in found if name not in odd])}."
            )
        return found, doubts

    def _read(
        self, source: object, request: list[Any], read: Callable[[Any], Reading]
    ) -> tuple[Json, list[str]]:
        """A data frame is kept with the job's tables, so only a file's values are kept here."""
        in_file = isinstance(source, str)
        name = source if in_file else len(self.used.get(ACCOUNTS, ()))
        key = json.dumps([name, *request], ensure_ascii=False)
        if in_file and key in self._stored:
            found, account = self._stored[key], self._stored.get(ACCOUNTS, {}).get(key, [])
        else:
            path = self.folder / Path(str(source)).expanduser() if in_file else source
            found, table, doubts = read(path)
            account = [table.account().replace(str(path), str(source), in_file), *doubts]
        if in_file:
            self.used[key] = found
        if account and not self._predates_accounts:
            self.used.setdefault(ACCOUNTS, {})[key] = account
        return found, account[1:]


def accounts(description: Json) -> list[str]:
    """What became of the rows and columns of each table that this job has read."""
    return [texts[0] for texts in description.get("data", {}).get(ACCOUNTS, {}).values()]


def _listed(source: object, most: int) -> Floats:
    try:
        values = np.array(source, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if not (values.ndim and values.size) or np.isinf(values).any():
        raise InputError(f"must be the path of a table, or a list of numbers, not {source!r:.60}.")
    if len(values) > most:
        raise InputError(f"{len(values):,} are more than the limit of {most:,}. Give fewer.")
    return values


def _points(source: Any, columns: Sequence[str], keys: TableKeys) -> Reading:
    try:
        table = read_table(source, columns, keys, MOST_POINTS)
    except InputError as error:
        table = _without_heading(source, keys, error)
    if table.word == "line" and not table.layout.heading_lines:
        numeric = [table.index(name) for name in unlabelled(table)]
        _refuse_row_numbers(table, [] if columns else numeric)
        names = {n: table.header[numeric[i]] for n, i in _unheaded(len(numeric), columns).items()}
    else:
        headings = columns or unlabelled(table)
        if not columns and headings == list(map(str, range(len(headings)))):  # As from pandas.
            names = {name: headings[i] for name, i in _unheaded(len(headings), ()).items()}
        else:
            names = {split_unit(name)[0]: name for name in headings}
        if len(names) < len(headings):
            raise InputError(f"{table.path}: two of its coordinates have one name. Keep one.")
    indices = [table.index(name) for name in names.values()]
    for row in summary_rows(table, indices)[0] if indices else ():
        raise InputError(f"{table.place(row)} sums up the others, and is no point. Remove it.")
    found = {name: table.numbers(heading) for name, heading in names.items()}
    for name, values in found.items():
        for row in np.flatnonzero(np.isnan(values)).tolist():
            raise InputError(f"{table.place(row)} has no {name}. Fill it in.")
    units = [split_unit(table.header[i])[1] for i in indices]
    doubts = [
        f"its coordinates are in {a} and in {units[0]}, and are not converted. Give a length in "
        "the unit of each."
        for a in units
        if other_size(a, units[0])
    ]
    if indices and (doubt := heading_doubt(table, indices)):
        first = np.array([values[0] for values in found.values()])
        if len(found) > 1 or first.any() or np.sum(next(iter(found.values())) == 0) > 1:
            raise InputError(doubt)
        doubts.append(doubt)  # Most lines of points start at 0.
    return {name: values.tolist() for name, values in found.items()}, table, doubts


def _without_heading(source: Any, keys: TableKeys, otherwise: InputError) -> Table:
    with suppress(InputError):
        table = read_table(source, (), keys, MOST_POINTS)
        if table.word == "line" and not table.layout.heading_lines:
            return table
    raise otherwise


def _refuse_row_numbers(table: Table, numeric: list[int]) -> None:
    """A mesh's list of nodes starts each line with a number."""
    if len(numeric) < 2 or len(table) < 4:
        return
    first, *rest = (table.values(column, strict=False) for column in numeric)
    if (np.diff(first) == 1).all() and np.ptp(rest, axis=1).any():
        names = [table.header[column] for column in numeric]
        raise InputError(
            f"{table.path}: {names[0]} could number the points, or be a coordinate. Add columns = "
            f"{json.dumps(names[1:])} if it numbers them, or else columns = {json.dumps(names)}."
        )


def _unheaded(count: int, columns: Sequence[str]) -> dict[str, int]:
    """Each coordinate's column where there are no headings. They are x, y and z unless named."""
    usual = ["xyz"[i] if i < 3 else f"column {i + 1}" for i in range(count)]
    numbered = [f"column {i + 1}" for i in range(count)]
    if columns and all(name.lower() in numbered for name in columns):
        return {name: numbered.index(name.lower()) for name in columns}
    moved = any(n.lower() in usual[:i] + usual[i + 1 :] for i, n in enumerate(columns))
    if columns and (moved or len(columns) != count):
        raise InputError(
            f"its {count} columns have no headings, so columns = {json.dumps(list(columns))} could "
            f"name them in order, or choose among {', '.join(usual)}. Give the table headings, or "
            'choose by place, as in columns = ["column 2", "column 1"].'
        )
    return {name: i for i, name in enumerate(columns or usual)}
