"""Tables: read as people save them, and written so that no text becomes a formula.

One reader serves text files, workbooks and data frames. A `Table` notes what was read from it, and
its `account` says what became of every row and column.
"""

import csv
import math
import os
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, groupby, zip_longest
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TextIO

import numpy as np
from pydantic import BeforeValidator

from distrel.arrays import Floats
from distrel.errors import InputError, about
from distrel.files import cells as sources
from distrel.files.cells import Cell, as_text, is_number, proven_marks, readings
from distrel.files.layout import Layout, columns_named, lay_out, no_column, separators
from distrel.files.settings import Settings
from distrel.files.text import printable, read_text
from distrel.files.units import is_unit, other_size, same_unit, split_unit, units_named

_NEEDS_GUARD = re.compile(r"'|[\t\r\n]|\s*[-=+@]")
# As distrel writes an array's entries, and as MATLAB and R do.
_ENTRIES = (r" ?\[(\d{1,9})\]", r"\((\d{1,9})\)", r"_(\d{1,9})_?", r"\.(\d{1,9})\.?")
_NOT_TEXT = {
    ".mat": "a MATLAB file. Save the table as CSV with writetable",
    **dict.fromkeys((".rds", ".rdata"), "an R file. Save the table with write.csv"),
    **dict.fromkeys((".parquet", ".feather", ".pkl"), "not CSV. Save the table with to_csv"),
}
_PLAIN = re.compile(r"[-+.0-9eE\n]*")
_PERHAPS_THOUSANDS = re.compile(r"^[-+]?[1-9]\d{0,2}\.\d{3}$", re.MULTILINE)

Name = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]
"""Of a column or a sheet, which may be a number such as 2024."""


def write_table(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Numbers keep every digit, NaN is left blank, and text is kept from being a formula."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows(map(_written, row) for row in chain([header], rows))


def entry_heading(name: str, index: int) -> str:
    return f"{name}[{index}]"


def _written(cell: object) -> object:
    if isinstance(cell, str):
        return printable(f"'{cell}" if _NEEDS_GUARD.match(cell) else cell)
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else repr(float(cell))
    return cell


class TableKeys(Settings):
    """The keys that settle what a table leaves open."""

    sheet: Name | None = None
    header: bool | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True)
class Table:
    """Columns are found by name, also in another letter case or followed by a unit in brackets."""

    path: str
    layout: Layout
    columns: list[Sequence[Cell]]
    lines: Sequence[int]
    """Where each row ends in the file."""
    names: Sequence[str] = ()
    """The columns that it is known to have."""
    keys: TableKeys | None = None
    """None where the user has no keys to give."""
    short: dict[int, int] = field(default_factory=dict)
    """Line -> its number of cells, where it ends before the last heading."""
    word: str = "line"
    read: dict[int, bool] = field(default_factory=dict)
    """The columns that were asked for, and whether they had decimal commas."""

    def __contains__(self, name: str) -> bool:
        return bool(columns_named(self.header, name, self.names))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def header(self) -> list[str]:
        return self.layout.header

    def place(self, row: int | np.integer) -> str:
        return f"{self.path}: {self.word} {self.lines[int(row)]}"

    def index(self, name: str) -> int:
        unnamed = (i for i, h in enumerate(self.header) if not h and name == f"column {i + 1}")
        if len(found := columns_named(self.header, name, self.names) or [*unnamed]) == 1:
            return found[0]
        several = f"{len(found)} columns are named '{name}'. Keep one."
        raise InputError(f"{self.path}: {several if found else no_column(name, self.header)}")

    def texts(self, name: str) -> list[str]:
        return list(map(as_text, self.columns[self._complete(name)]))

    def numbers(self, name: str, unit: str = "") -> Floats:
        """NaN where a cell is blank or an error. A unit that the table gives must be `unit`."""
        column = self._complete(name)
        if unit:
            self._require_unit(self.header[column], name, unit)
        return self.values(column)

    def values(self, column: int, strict: bool = True) -> Floats:
        """Unless `strict`, a cell that is no number is NaN too."""
        cells = self.columns[column]
        if (values := self._at_once(cells)) is not None:
            return values
        given = self.keys.decimal if self.keys else None
        marks = {str(given)} if given else proven_marks(cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                values[row] = self._number(cell, marks)
            except InputError as error:
                if strict:
                    name = split_unit(self.header[column])[0]
                    raise InputError(f"{self.place(row)}, column '{name}': {error}") from None
        if column in self.read and (marks or self._marks or {self._usual_mark}) == {","}:
            self.read[column] = True
        return values

    def array(self, name: str) -> Floats | None:
        """(rows, length) from the columns NAME[0], NAME[1] and so on, if it has those."""
        for style in _ENTRIES if len(columns_named(self.header, name, self.names)) != 1 else ():
            entry = re.compile(re.escape(printable(name)) + style, re.IGNORECASE)
            found = ((entry.fullmatch(h), column) for column, h in enumerate(self.header))
            places = sorted((int(match[1]), column) for match, column in found if match)
            if len(places) > 1:  # One alone, as in "strain [1]", gives a unit.
                break
        else:
            return None
        for expected, (index, column) in enumerate(places, start=min(places[0][0], 1)):
            if index != expected:
                raise InputError(
                    f"{self.path}: the column '{self.header[column]}' stands where entry "
                    f"{expected} of {name} is due. Give each entry of an array one column."
                )
            self.read.setdefault(column, False)
        return np.column_stack([self.values(column) for _, column in places])

    def without(self, rows: Collection[int], reason: str) -> Self:
        """The rest of the rows. The account names these, with the reason."""
        if not len(rows):
            return self
        kept = np.delete(np.arange(len(self)), list(rows)).tolist()
        left_out = self.layout.left_out | {reason: [self.lines[row] for row in sorted(rows)]}
        return replace(
            self,
            layout=replace(self.layout, left_out=left_out),
            columns=[[cells[row] for row in kept] for cells in self.columns],
            lines=[self.lines[row] for row in kept],
        )

    def account(self) -> str:
        """What was taken as heading and as values so far, and what was left out."""
        read = [self.header[column] for column in sorted(self.read)]
        others = [
            heading or f"column {column + 1}"
            for column, heading in enumerate(self.header)
            if column not in self.read and (heading or any(map(as_text, self.columns[column])))
        ]
        left_out = [f"the column{'s' * (len(others) > 1)} {_some(others)}"] * bool(others) + [
            f"{self.spans(lines)} ({reason})"
            for reason, lines in self.layout.left_out.items()
            if lines
        ]
        lines = self.layout.heading_lines
        heading = f"the heading in {self.spans(lines)}" if lines else "no heading"
        return (
            f"{self.path}: {_some(read)} read from {self.spans(self.lines)}"
            + f", with {heading}" * (self.word == "line")
            + " and decimal commas" * any(self.read.values())
            + f". Left out: {'; '.join(left_out) or 'nothing'}."
        )

    def spans(self, lines: Sequence[int]) -> str:
        """As in "lines 2 to 9, 12"."""
        runs = [[n for _, n in run] for _, run in groupby(enumerate(lines), lambda p: p[1] - p[0])]
        spans = [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs]
        return f"{self.word}{'s' * (len(lines) > 1)} {_some(spans, '')}"

    def _complete(self, name: str) -> int:
        column = self.index(name)
        self.read.setdefault(column, False)
        # Blanks cannot show which cell is missing, unless it is a remark at the end.
        remarks = not self.short or not all(map(readings, self.columns[-1]))
        for row, line in enumerate(self.lines if self.short else ()):
            if line in self.short and self.layout.separator == " " and not remarks:
                raise InputError(
                    f"{self.place(row)} has {self.short[line]} cells under {len(self.header)} "
                    "headings, and blanks cannot show which is missing. Write NA in its place, "
                    "and each heading as one word."
                )
            if self.short.get(line, math.inf) <= column and self.keys is None:
                raise InputError(
                    f"{self.place(row)} ends before the column '{name}'. Complete the line or "
                    "remove it."
                )
        return column

    def _require_unit(self, heading: str, name: str, unit: str) -> None:
        """Brackets hold a unit. Other words count only if they name another size of `unit`."""
        given = split_unit(heading)[1]
        if given and (is_unit(given) or heading != name):
            found = [] if same_unit(given, unit) else [given]
        else:
            # The names of a job's variables, such as d_in, say nothing of units.
            words = units_named(heading) if self.keys or heading != name else []
            words = [word for word in words if is_unit(word)] or units_named(self.layout.title)
            agrees = any(same_unit(word, unit) for word in words)
            found = [word for word in words if other_size(word, unit) and not agrees]
        if found:
            raise InputError(
                f"{self.path}: the column '{heading}' is not in {unit}, the job's unit, but in "
                f"{found[0]}. Convert its values and correct the table's unit, or if they are in "
                f"{unit}, write [{unit}] in its heading."
            )

    def _at_once(self, cells: Sequence[Cell]) -> Floats | None:
        """There may be millions, so the usual kinds of column go without a look at each cell."""
        if isinstance(cells, np.ndarray):
            return np.where(np.isfinite(cells), cells, np.nan)
        with suppress(TypeError, ValueError):
            text = "\n".join(cells)  # type: ignore[arg-type]
            open_to_doubt = 0 < len(_PERHAPS_THOUSANDS.findall(text)) == text.count(".")
            commas = self.keys and self.keys.decimal == ","
            if _PLAIN.fullmatch(text) and not (open_to_doubt or commas):
                values = np.array(cells, dtype=float)
                return values if np.isfinite(values).all() else None
        return None

    @cached_property
    def _marks(self) -> set[str]:
        return proven_marks(chain.from_iterable(self.columns))

    @property
    def _usual_mark(self) -> str:
        """With nothing else to go by, semicolons come with decimal commas."""
        return "," if self.layout.separator == ";" else "."

    def _number(self, cell: Cell, marks: set[str]) -> float:
        """`marks` are the decimal marks of its column. Those of the others count for less."""
        values = readings(cell)
        if not values or any(map(math.isinf, values.values())):
            raise InputError(f"{cell!r:.60} is not a number. Correct it, or remove the line.")
        if len(values) == 1 or not abs(values["."] - values[","]) > 0:
            return next(iter(values.values()))
        mark, *more = marks or self._marks or {self._usual_mark}
        # Thousands take the word of the column, or of the others and the separator together.
        if not more and (marks or mark in str(cell) or self._marks == {self._usual_mark}):
            return values[mark]
        fix = (
            f'Add decimal = "." for {values["."]:g}, or decimal = "," for {values[","]:g}.'
            if self.keys
            else "Save the table with commas between columns, decimal points, and no separator "
            "between thousands."
        )
        raise InputError(f"{cell} could be {values['.']:g} or {values[',']:g}. {fix}")


def read_table(
    source: Any, names: Sequence[str] = (), keys: TableKeys | None = None, most: int | None = None
) -> Table:
    """A table that has these columns, and at most so many rows.

    `source` is a path, which may end in #SHEET, or whatever `named_columns` takes.
    """
    if not isinstance(source, str | os.PathLike):
        return _of_frame(source, names, keys, most)
    path, sheet = Path(source), keys.sheet if keys else None
    book, _, part = str(path).rpartition("#")
    if book.lower().endswith(sources.WORKBOOKS) and not path.exists():
        path, sheet = Path(book), sheet or part
    with about(path):
        if path.suffix.lower() in _NOT_TEXT:
            raise InputError(f"this is {_NOT_TEXT[path.suffix.lower()]}.")
        if _is_workbook(path):
            sheet, (layout, rows) = _of_workbook(path, sheet, names, keys, most)
        elif sheet is not None:
            raise InputError("this is no workbook, so it has no sheets. Leave out sheet.")
        else:
            layout, rows = _of_text(path, names, keys, most)
        if most and len(rows) > most:
            raise sources.too_long(most)
    width = max(i + 1 for i, heading in enumerate(layout.header) if heading or not i)
    short = {line: len(cells) for line, cells in rows if len(cells) < width}
    columns = list(zip_longest(layout.header, *(cells for _, cells in rows), fillvalue=""))
    return Table(
        f"{path}, sheet '{sheet}'" if sheet else str(path),
        replace(layout, header=[str(cells[0]) for cells in columns]),
        [cells[1:] for cells in columns],
        [line for line, _ in rows],
        names,
        keys,
        short,
    )


def _is_workbook(path: Path) -> bool:
    """Instruments often save text under the name .xls."""
    with suppress(OSError):
        if path.suffix.lower() == ".xls" and path.is_file():
            with path.open("rb") as file:
                return file.read(2) in (b"\xd0\xcf", b"PK")
    return path.suffix.lower() in sources.WORKBOOKS


def _of_text(
    path: Path, names: Sequence[str], keys: TableKeys | None, most: int | None
) -> tuple[Layout, list[sources.Row]]:
    if most and path.is_file():
        sources.count_first(path, most)
    text, errors = read_text(path, sources.SIZE_LIMIT), []
    for separator in separators(text, names):
        try:
            rows = list(sources.text_rows(text, separator))
            layout, rows = lay_out(rows, separator, names, keys.header if keys else None, text)
        except InputError as error:
            errors.append(error)
            continue
        # Commas or blanks may lie within the numbers of one column, if that has a heading.
        if not errors or (layout.heading_lines and any(map(is_number, rows[0][1]))):
            return layout, rows
    raise errors[0]


def _of_workbook(
    path: Path, sheet: str | None, names: Sequence[str], keys: TableKeys | None, most: int | None
) -> tuple[str, tuple[Layout, list[sources.Row]]]:
    found, errors = {}, []
    for name, rows in sources.sheet_rows(path, sheet, most).items():
        try:
            found[name] = lay_out(rows, "", names, keys.header if keys else None)
        except InputError as error:
            errors.append(f"sheet '{name}': {error}")
    if not found:
        raise InputError(" ".join(errors[:3]) or "it is empty. Add the table.")
    if len(found) > 1:
        first = next(iter(found))
        fix = f'sheet = "{first}"' if keys else f'"{path.name}#{first}"'
        raise InputError(
            f"the sheets {_some(list(found))} could each be meant. Choose, as in {fix}."
        )
    return found.popitem()


def _of_frame(source: Any, names: Sequence[str], keys: TableKeys | None, most: int | None) -> Table:
    given = sources.named_columns(source) or {}
    header, columns = [str(n).strip() for n in given], [*map(sources.column_cells, given.values())]
    count = max(map(len, columns), default=0)
    columns = [c if len(c) == count else [*c, *[""] * (count - len(c))] for c in columns]
    table = Table("the table", Layout(header), columns, range(count), names, keys, word="row")
    if most and count > most:
        raise InputError(f"{table.path}: {sources.too_long(most)}")
    for name in names:
        table.index(name)
    return table


def _some(items: Sequence[str], quote: str = "'") -> str:
    shown = ", ".join(f"{quote}{item:.40}{quote}" for item in items[:12])
    return shown + f" and {len(items) - 12:,} more" * (len(items) > 12)
