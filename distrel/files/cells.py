"""The cells of a text file, a workbook or a data frame, before they are given any meaning."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from distrel.errors import InputError
from distrel.files.numerals import Cell
from distrel.files.settings import about
from distrel.files.text import one_of, read_bytes

SIZE_LIMIT = 500_000_000
"""Enough for 200 simulations with arrays of the greatest length."""
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
ONE_COLUMN = "\x1f"
"""The separator of a file that has none."""
_SPARE_ROWS = 1000
"""For titles and summaries, while rows are only counted."""

Row = tuple[int, list[Cell]]
"""A line number and the cells."""


def too_long(most: int) -> InputError:
    return InputError(
        f"it has more than the limit of {most:,} rows. Give fewer: data in classes with their "
        "counts, coarser points, or the simulations nearest to failure."
    )


def count_first(path: Path, most: int) -> None:
    """Refuse a file that is far too long without reading it to its end."""
    count = 0
    with suppress(OSError), path.open("rb") as file:
        while block := file.read(2**20):
            count += len(re.findall(rb"[\r\n][^#\d\r\n]*\d", block))
            if count > most + _SPARE_ROWS:
                raise too_long(most)


def text_rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(f"{text}\nend"), delimiter=separator, skipinitialspace=True)
    last: Row = (0, [])
    try:
        for raw in reader:
            if any(last[1]):
                yield last
            last = reader.line_num, [cell.strip().removeprefix("'") for cell in raw]
        if last[1] != ["end"]:
            raise csv.Error("a quoted cell never ends")
    except csv.Error as error:
        raise InputError(f"not a CSV table: {error}. Check its quotation marks.") from None


def sheet_rows(path: Path, sheet: str | None, most: int | None) -> dict[str, list[Row]]:
    """The sheet of this name, or else each visible one. An error cell comes as a blank."""
    import python_calamine as calamine

    try:
        book = calamine.load_workbook(io.BytesIO(read_bytes(path, SIZE_LIMIT)))
        names = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        visible = calamine.SheetVisibleEnum.Visible
        chosen = [s.name for s in book.sheets_metadata if s.name in names and s.visible == visible]
        if sheet is not None and not (chosen := [n for n in names if n.lower() == sheet.lower()]):
            raise InputError(f"there is no sheet '{sheet}'.{one_of(sheet, names)}")
        found = {}
        for name in chosen:
            with about(f"sheet '{name}'"):
                if (cells := book.get_sheet_by_name(name)).end:
                    found[name] = _filled(cells.iter_rows(), most)
        return found
    except calamine.CalamineError as error:
        raise InputError(
            f"this workbook cannot be read: {error}. Save it anew without a password, or as CSV."
        ) from None


def _filled(rows: Iterable[Sequence[object]], most: int | None) -> list[Row]:
    found = []
    for line, row in enumerate(rows, start=1):
        if any(cell != "" for cell in row):
            found.append((line, row))
        if most and len(found) > most + _SPARE_ROWS:
            raise too_long(most)
    return [(n, [str(c) if isinstance(c, bool) else _cell(c) for c in row]) for n, row in found]


def named_columns(source: Any) -> Mapping[Any, Any] | None:
    """Of a data frame, a structured array, a dict, or a list with a dict for each row."""
    if hasattr(source, "columns"):
        return {name: source[name] for name in source.columns}
    if names := getattr(getattr(source, "dtype", None), "names", None):
        return {name: source[name] for name in names}
    if isinstance(source, list | tuple) and source and all(isinstance(r, Mapping) for r in source):
        return {name: [r.get(name) for r in source] for name in {n: 0 for r in source for n in r}}
    return source if isinstance(source, Mapping) else None


def column_cells(values: Any) -> Sequence[Cell]:
    """Numbers stay in an array, since there may be millions."""
    with suppress(ValueError):
        if (array := np.ravel(values)).dtype.kind in "biuf":
            return array.astype(float)  # type: ignore[return-value]
    return [_cell(value) for value in np.ravel(np.array(values, dtype=object))]


def _cell(value: object) -> Cell:
    return float(value) if isinstance(value, int | float | np.number) else str(value).strip()
