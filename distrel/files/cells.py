"""The cells of a text file, a workbook or a data frame, and the numbers that each could be."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from distrel.errors import InputError, about, one_of
from distrel.files.text import read_bytes

Cell = str | float
"""Text, or what a workbook or a data frame holds as a number."""

_BLANKS = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none", "<na>", "<missing>", "missing"}
# Spreadsheets name their errors in the user's language: #DIV/0!, #WERT!, #¡VALOR!, #NV, Err:502.
_NO_VALUE = re.compile(
    r"[-+−]?(inf(inity)?|∞|nan(\(\w*\))?|1\.#\w+)|na_real_"
    r"|#[¡¿]?[^\W\d][\w/. ]*[!?]?|err:\d+|\*{3,}"
)
_NO_LETTER = re.compile(r"([-+]?\d*\.\d+|[-+]?\d+\.)([-+]\d{1,3})")
_TYPOGRAPHY = str.maketrans("−–dD\xa0\u202f\u2009\u2019", "--ee   '") | {
    full_width: full_width - 0xFEE0 for full_width in range(0xFF01, 0xFF5F)
}
SIZE_LIMIT = 500_000_000
"""Enough for 200 simulations with arrays of the greatest length."""
WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
ONE_COLUMN = "\x1f"
"""The separator of a file that has none."""
_SPARE_ROWS = 1000
"""For titles and summaries, while rows are only counted."""

Row = tuple[int, list[Cell]]
"""A line number and the cells."""


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*(?:[{mark}]\d*)?"
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{plain}|{grouped})")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it one. A blank or an error is NaN."""
    if not isinstance(cell, str):
        return dict.fromkeys(_PATTERNS, float(cell) if math.isfinite(cell) else math.nan)
    if cell.lower() in _BLANKS or _NO_VALUE.fullmatch(cell.lower()):
        return dict.fromkeys(_PATTERNS, math.nan)
    cell = cell.translate(_TYPOGRAPHY)
    if short := _NO_LETTER.fullmatch(cell):  # As Fortran and Nastran write 1.5e-103.
        return {".": float(f"{short[1]}e{short[2]}")}
    return {
        mark: float(re.sub(rf"[^\deE{mark}+-]", "", cell).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(cell)
    }


def is_number(cell: Cell) -> bool:
    return any(map(math.isfinite, readings(cell).values()))


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell needs: 0,25 proves the comma, and 1,250 proves nothing."""
    return {mark for cell in cells if len(found := readings(cell)) == 1 for mark in found}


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
