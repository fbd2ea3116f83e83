"""What each row of a table is: a title, the heading, units, a comment or values."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, zip_longest

from distrel.errors import InputError, did_you_mean
from distrel.files.cells import ONE_COLUMN, Cell, Row, as_text, is_number, readings, text_rows
from distrel.files.text import printable
from distrel.files.units import is_unit, split_unit

HEADER_WITHIN = 100
"""So many rows are searched for the heading."""
_HEAD_CHARACTERS = 100_000
_SPOILT = re.compile(r"([<>≤≥~≈]=?|ca\.)? ?[-+−]?(\d+[.,]\d.*|\d+ ?([^\W\d]{1,3}|\W)?)")
"""A value such as <30 or 38.1 MPa. It must be refused, and not be taken for the heading."""


@dataclass(frozen=True)
class Layout:
    header: list[str]
    """With the units of a row under it in brackets. Without one, "column 1" and so on."""
    heading_lines: list[int] = field(default_factory=list)
    title: str = ""
    """All that stands above the heading."""
    left_out: dict[str, list[int]] = field(default_factory=dict)
    """Lines, by what they were taken for."""
    separator: str = ""
    """Empty for a workbook or a data frame."""


def separators(text: str, names: Sequence[str]) -> list[str]:
    """Those that give the most of the names, and of these first the ones that split the values."""
    # Whole lines, since one with an array's entries is very long.
    head = text[: text.find("\n", _HEAD_CHARACTERS) + 1 or None]
    ranks, all_numbers = {}, {}
    for separator in (*";\t|, ", ONE_COLUMN):
        rows = list(_first_rows(head, separator))
        body = [cells for _, cells in rows if any(map(is_number, cells)) and not _marked(cells)]
        splits = [len(cells) > 1 for cells in body[len(body) // 2 :]]
        likely = 2 * sum(splits) > len(splits) and 4 * len(body) >= _lines_with_digits(head)
        found = _named_row(rows, separator, names)[0]
        all_numbers[separator] = likely and all(map(is_number, body[-1]))
        ranks[separator] = found, 2 if likely else int(separator == ONE_COLUMN)
    best = max(found for found, _ in ranks.values())
    fitting = [s for s, (found, rank) in ranks.items() if found == best and (rank or found)]
    if any(ranks[separator][1] for separator in fitting):
        fitting = [separator for separator in fitting if ranks[separator][1]]
    # In "1 38,2" the comma is decimal.
    return sorted(fitting, key=lambda s: s == "," and all_numbers[" "] and not all_numbers[","])


def _first_rows(text: str, separator: str) -> Iterator[Row]:
    with suppress(InputError):  # With the wrong separator, a long line is one overlong cell.
        yield from islice(text_rows(text, separator), 2 * HEADER_WITHIN)


def _lines_with_digits(text: str) -> int:
    lines = text.split("\n", 2 * HEADER_WITHIN)[: 2 * HEADER_WITHIN]
    return sum(bool(re.match(r"[^#%]*\d", line)) for line in lines[len(lines) // 2 :])


def lay_out(
    rows: list[Row], separator: str, names: Sequence[str], headed: bool | None, text: str = ""
) -> tuple[Layout, list[Row]]:
    """The heading is the row with the names, or else the one over the numbers."""
    found, at = _named_row(rows, separator, names)
    comments = _comments(rows)
    if not found:
        at = _row_over_numbers(rows[: 2 * HEADER_WITHIN], comments, separator, headed, names)
    body = [row for row in rows[at + 1 :] if row[0] not in comments]
    heading: list[Row] = []
    if at >= 0:
        heading.append((rows[at][0], [*_headings(rows[at][1], separator, names)]))
    if not heading:
        body = body[_first_values(body) :]
    elif len(body) > 1 and _is_units(body[0][1], body[1:HEADER_WITHIN]):
        heading.append(body.pop(0))
    again = [rows[at][1], *(cells for _, cells in heading)] if heading else []
    repeated = [line for line, cells in body if cells in again and not all(map(is_number, cells))]
    body = [row for row in body if row[0] not in repeated] if repeated else body
    header = list(map(as_text, heading[0][1])) if heading else []
    if len(heading) > 1:
        units = [as_text(cell).strip("[]()- ") for cell in heading[1][1][: len(header)]]
        header = [f"{n} [{u}]" if u and n else n for n, u in zip_longest(header, units)]
    if not heading:
        header = [f"column {i + 1}" for i in range(_width(body))]
    elif separator and _has_row_names(text, header, body):
        header = ["", *header]
    for name in names:
        if not columns_named(header, name, names):
            raise no_column(name, header if heading else [])
    if not body:
        raise InputError("there are no rows under the header. Add them.")
    if separator:
        # "Stress, MPa" may be the heading of one column.
        unit_apart = is_unit(header[-1]) and text.count(", ") == 1
        _refuse_spare_cells(header, body, separator, headed is False or not (unit_apart or at < 0))
    start = (heading or body)[0][0]
    above = [row for row in rows[:HEADER_WITHIN] if row[0] < start]
    left_out = {
        "above the table": [line for line, _ in above],
        "comments": sorted(line for line in comments if line > start),
        "the heading again": repeated,
    }
    title = " ".join(as_text(cell) for _, cells in above for cell in cells)
    return Layout(header, [line for line, _ in heading], title, left_out, separator), body


def columns_named(header: Sequence[str], name: str, taken: Sequence[str]) -> list[int]:
    """The columns that fit the name most closely."""
    name = printable(name)
    if name in header:
        return [i for i, heading in enumerate(header) if heading == name]
    bare = [split_unit(heading)[0] for heading in header]
    exact = [i for i, heading in enumerate(bare) if heading == name]
    # Symbols such as E and e differ only by case, so a heading that is another name does not fit.
    return exact or [
        i
        for i, h in enumerate(bare)
        if name.casefold() in (h.casefold(), header[i].casefold()) and h not in taken
    ]


def no_column(name: str, header: Sequence[str]) -> InputError:
    if not header:
        return InputError(
            f"there is no column '{name}'. The table may have no header, as MATLAB's writematrix "
            "saves it. Add a first line that names the columns."
        )
    nearest = did_you_mean(name, header[:1000]).replace("Did you mean", "Is it")
    return InputError(
        f"there is no column '{name}'.{nearest} The headings are: {', '.join(header):.200}."
    )


def _named_row(rows: list[Row], separator: str, names: Sequence[str]) -> tuple[int, int]:
    """How many of the names the best row has, and its index. Of equals the first over values."""
    best, at, values_since = (0, 0), -1, False
    for i, (_, cells) in enumerate(rows[:HEADER_WITHIN] if names else ()):
        if best[0] == len(names) and values_since:
            break
        header = _headings(cells, separator, names)
        found = sum(bool(columns_named(header, name, names)) for name in names)
        rank = found, sum(map(bool, header))
        # A heading may be a year, but no cell of the values is one.
        numbers = [as_text(cell) for cell in cells[:50] if is_number(cell)]
        if len(numbers) == len(cells) and (values_since or not "".join(numbers).isdigit()):
            found = 0
        if found and (rank > best or (rank == best and not values_since and not _marked(cells))):
            best, at, values_since = rank, i, False
        else:
            values_since |= bool(numbers)
    return best[0], at


def _row_over_numbers(
    rows: list[Row], comments: set[int], separator: str, headed: bool | None, names: Sequence[str]
) -> int:
    """The index of the heading, or -1."""
    plain = [row for row in rows if row[0] not in comments]
    if (first := _first_values(plain)) == len(plain):
        header = [as_text(cell) for _, cells in plain[:1] for cell in cells]
        raise no_column(names[0], header) if names else InputError("it has no row of numbers.")
    start, width = rows.index(plain[first]), _width(plain[first:])
    headers = [_headings(cells, separator, ()) for _, cells in rows[:start]]
    filled = [sum(map(bool, header)) for header in headers]
    # A title has too few cells, or where blanks separate them, perhaps too many.
    numeric = max(len(_numeric_columns(plain[first:])) - 1, 1)
    fitting = [i for i in range(start) if filled[i] >= numeric]
    fitting = [i for i in fitting if separator != " " or filled[i] <= width]
    fitting = [i for i in fitting if rows[i][0] not in comments] or [
        i for i in fitting if filled[i] == width
    ]
    if headed is False or not fitting:
        # pandas numbers unnamed columns from 0, and leaves the corner over its index blank.
        corner = list(map(as_text, rows[start][1])) == ["", *map(str, range(width - 1))]
        return start if headed or (corner and headed is None) else -1
    at = fitting[-1]
    units = any(is_unit(cell) or cell[:1] in ("[", "(", "-") for cell in headers[at])
    under_names = at - 1 in fitting and rows[at][0] - rows[at - 1][0] == 1
    if units and under_names and filled[at - 1] >= filled[at] and rows[at][0] not in comments:
        return at - 1
    return at


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Those in which most cells are numbers."""
    votes: Counter[int] = Counter()
    for _, cells in rows[: 2 * HEADER_WITHIN]:
        votes.update({i: is_number(c) - _is_word(c) for i, c in enumerate(cells[:1000])})
    return [i for i, vote in votes.items() if vote > 0]


def _first_values(rows: list[Row]) -> int:
    """The index of the first row that has no words where most rows have numbers."""
    numeric = _numeric_columns(rows) or _numeric_columns(rows[len(rows) // 2 :])
    for index, (_, row) in enumerate(rows):
        cells = [row[i] for i in numeric if i < len(row) and row[i] != ""]
        if not any(map(_is_word, cells)) and {*cells} - {"-"}:
            before = [sum(map(is_number, cells)) for _, cells in rows[max(index - 2, 0) : index]]
            # Numbers under a row of words are values, though one of their cells is spoilt.
            return index - (len(before) == 2 and before[0] == 0 < before[1])
    return len(rows)


def _is_word(cell: Cell) -> bool:
    return not (readings(cell) or _SPOILT.fullmatch(as_text(cell)))


def _is_units(cells: list[Cell], below: list[Row]) -> bool:
    """Whether it has no numbers, and words or dashes over those below."""
    if any(re.search(r"^(?!1/)[-+−<>]?[.,]?\d| \d", as_text(cell)) for cell in cells):
        return False
    over = [cells[i] for i in _numeric_columns(below) if i < len(cells)]
    return any(map(_is_word, over)) or {*cells} - {""} == {"-"}


def _width(rows: list[Row]) -> int:
    """The usual number of cells."""
    counts = Counter(len(cells) for _, cells in rows[: 2 * HEADER_WITHIN])
    return max(counts, key=counts.__getitem__, default=0)


def _marked(cells: list[Cell]) -> bool:
    """A spreadsheet's error, such as #DIV/0! or ####, is a cell."""
    first = as_text(cells[0])
    error = re.fullmatch(r"#[^a-z ]+|#{3,}", first) and (readings(first) or first[1:3] == "##")
    return first[:1] in ("#", "%") and not error


def _comments(rows: list[Row]) -> set[int]:
    """Their lines. Where most rows start as #1 and #2 do, those are labels."""
    marked = [(line, cells) for line, cells in rows if _marked(cells)]
    labels = {n for n, c in marked if re.match(r".\S", str(c[0])) and any(map(is_number, c[1:]))}
    return {line for line, _ in marked} - (labels if 2 * len(labels) >= len(rows) else set())


def _headings(cells: list[Cell], separator: str, names: Sequence[str]) -> list[str]:
    header = list(map(as_text, cells))
    # NumPy, OpenFOAM and MATLAB's users write the heading as a comment.
    if header[0] in ("#", "%") and separator == " ":
        header = header[1:]
    elif re.match(r"[#%]+ *[^\W\d]", header[0]) and header[0] not in names:
        header[0] = header[0].lstrip("#% ")
    for i in range(len(header) - 1, 0, -1) if separator == " " else ():
        if re.fullmatch(r"[\[(].*[\])]", header[i]) and header[i - 1][-1:] not in "])":
            header[i - 1 : i + 1] = [f"{header[i - 1]} {header[i]}"]
    return header


def _has_row_names(text: str, header: list[str], rows: list[Row]) -> bool:
    """R's write.table, and a printed data frame, put no heading over the rows' labels."""
    if {len(cells) for _, cells in rows} != {len(header) + 1} or not any(c[-1] for _, c in rows):
        return False
    labels, lines = [cells[0] for _, cells in rows], text.split("\n")
    counts = any(labels == [str(i + first) for i in range(len(rows))] for first in (0, 1))
    alone_in_quotes = all(
        lines[line - 1].startswith(f'"{cells[0]}"') and lines[line - 1].count('"') < 2 * len(cells)
        for line, cells in rows
    )
    return len({*labels}) == len(labels) and (
        alone_in_quotes or (counts and len(rows) > 2) or not any(map(readings, labels))
    )


def _refuse_spare_cells(header: list[str], rows: list[Row], separator: str, sure: bool) -> None:
    """A cell right after the last heading may be the rest of a number that was split."""
    if separator == "," and not sure and len(header) == 2:
        pairs = [",".join(map(str, cells)) for _, cells in rows]
        if all(re.fullmatch(r"[-+]?\d+(,\d+)?", pair) for pair in pairs):
            raise InputError(
                f"{max(pairs, key=len)} could be one number or two. Add a first line that names "
                "the columns, with a comma only between two of them."
            )
    end = max(i + 1 for i, heading in enumerate(header) if heading or not i)
    for line, cells in rows:
        spare = str(cells[end]) if len(cells) > end else ""
        if spare and (end == len(header) or (separator == "," and spare.isdigit())):
            fix = (
                "If it has decimal commas, save the table with semicolons between the columns."
                if separator == ","
                else "Give every column a heading, also one of row labels."
            )
            raise InputError(f"line {line} has {len(cells)} cells under {end} headings. {fix}")
