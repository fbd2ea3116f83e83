"""Rows of numbers that are no values: a heading such as 0, a summary, or -999 for nothing."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from distrel.arrays import Floats, Mask
from distrel.errors import InputError
from distrel.files.cells import as_text, is_number, readings
from distrel.files.table import Table

_SUMMARY = re.compile(
    r"((grand |sub)?total|sum|summe|gesamt|mean|mittel(wert)?|durchschnitt|moyenne|average|avg"
    r"|median|st(d|andard)?\.? ?dev(iation)?)( \D*)?[.:=]*"
    r"|(sd|std|variance|cov|min(imum)?|max(imum)?|count)[.: =]*",
    re.IGNORECASE,
)
_LONGEST = 16
"""So many rows at a table's end are compared with the statistics of those above."""
_NINES = [float("9" * n + end) for n in range(3, 10) for end in ("", ".9", ".99")]
_FAR = 4.0
"""In standard deviations of the others. Tuned: of twelve normal values, 0.3% lie so far out."""


def summary_rows(table: Table, columns: Sequence[int]) -> tuple[list[int], list[int]]:
    """The rows that sum up the others in these columns, and the rows that might.

    A summary has a label such as "Mean" on its left, or stands at the end and equals the mean or
    the sum of the values above it. What follows it is one too, unless it is labelled as they are.
    """
    values = np.column_stack([table.values(column, strict=False) for column in columns])
    found, shapes = _labelled(table, columns)
    rows = np.flatnonzero(found | ~np.isnan(values).all(axis=1))
    gaps = rows[1:][np.diff(np.array(table.lines)[rows]) > 1].tolist()
    alike, doubtful = Counter(shapes), []
    for place in range(max(len(rows) - _LONGEST, 3), len(rows)):
        first, above = rows[place], rows[:place][~found[rows[:place]]]
        usual = {shapes[row] for row in above}
        numbered = all("9" in shape for shape in usual)
        odd = numbered and not re.search(r"9(?! ?%)", shapes[first])
        central, agree, proven = _statistics(values[rows[place:]], values[above])
        apart = gaps == [first] and not shapes[first] and agree.all()
        hinted = proven[:2].any() or apart or _named_in(table, first)
        if not (found[first] or (central[0] and (odd or hinted))):
            doubtful += [first] * (odd and shapes[first] != "" and shapes[rows[-1]] not in usual)
            continue
        found[first] = True
        for row, agrees, sure in zip(rows[place:], agree, proven, strict=True):
            shape = shapes[row]
            like_values = shape in usual or (usual != {"9"} and alike[shape] > 1 and shape)
            if any(alike) and like_values and "%" not in shape and not (found[row] or sure):
                break
            found[row] |= agrees or numbered
            doubtful.append(row)
    return np.flatnonzero(found).tolist(), sorted({int(r) for r in doubtful if not found[r]})


def _labelled(table: Table, columns: Sequence[int]) -> tuple[Mask, list[str]]:
    """The rows with a word such as "Mean" for a label, and each label with 9 for its numbers.

    Labels stand on the left, as far as the first column without a heading. A row that has a number
    of its own, as the others do, is no summary.
    """
    start = max(min(columns) - 1, 0)
    while start and table.header[start]:
        start -= 1
    left = [list(map(as_text, cells)) for cells in table.columns[start : min(columns)]]
    labels = next((texts for texts in left if any(texts)), [""] * len(table))
    shapes = [re.sub(r"\d[\d.,]*", "9", label) for label in labels]
    seen, alike = Counter(labels), Counter(shapes)
    own = ["9" in s and alike[s] > 2 > seen[n] for n, s in zip(labels, shapes, strict=True)]
    found = np.zeros(len(table), bool)
    for cells in (*left, table.columns[min(columns)]):
        counts = Counter(cell for cell in cells if isinstance(cell, str))
        words = {w for w, n in counts.items() if _SUMMARY.fullmatch(w) and 2 * n < len(table) + 2}
        found |= [cell in words for cell in cells]
    return found & ~np.array(own), shapes


def summary_doubt(table: Table, row: int) -> InputError:
    return InputError(
        f"{table.place(row)} could hold a value, or a figure about the values above it. Remove it, "
        "or put it among the values and label it as they are."
    )


def _named_in(table: Table, row: int) -> bool:
    """Whether it alone has a word such as "Mean", but for one beside a number of its own."""
    cells = [*(as_text(column[row]) for column in table.columns[:200]), ""]
    words = [i for i, cell in enumerate(cells) if _SUMMARY.fullmatch(cell)]
    rare = [i for i in words if table.columns[i].count(cells[i]) == 1]
    return any(i < 2 or not is_number(cells[i + 1]) for i in rare)


def _statistics(rows: Floats, above: Floats) -> tuple[Mask, Mask, Mask]:
    """Which rows are the mean or sum of those `above`, any statistic, and one beyond coincidence.

    It is no coincidence if a moment has two digits or more, and lies outside the values or has more
    decimals than any of them.
    """
    above = above[~np.isnan(above).any(axis=1)]
    if len(above) < 2:
        return (none := np.zeros(len(rows), bool)), none, none
    low, high, mean = above.min(axis=0), above.max(axis=0), above.mean(axis=0)
    spreads, steps = np.array([above.std(axis=0), above.std(axis=0, ddof=1)]), _last_digit(rows)
    within = np.minimum(0.51 * steps, 0.05 * np.abs(rows)) + 1e-12 * np.abs(rows)

    def equal_to(*figures: Floats) -> Mask:
        close = np.abs(rows - np.array(figures)[:, None]) <= within
        return np.asarray((close | np.isnan(rows)).all(axis=2).any(axis=0))

    finest = _last_digit(above[-1000:]).min(axis=0)
    exact_sum = ~(np.abs(rows - mean * len(above)) > finest).any(axis=1)
    central = equal_to(mean) | (equal_to(mean * len(above)) & exact_sum)
    spread = equal_to(*spreads)
    with np.errstate(all="ignore"):
        other = equal_to(low, high, np.median(above, axis=0), np.full_like(low, len(above)))
        other |= equal_to(*spreads**2, *(spreads / mean), *(100 * spreads / mean))
    outside = ((rows < low) | (rows > high)) & (low >= 0)
    unlike = ((outside | (steps < finest)) & (np.abs(rows) >= 20 * steps)).any(axis=1)
    return central, central | spread | other, (central | spread) & unlike & (len(above) >= 5)


def _last_digit(values: Floats) -> Floats:
    """0.01 for 39.61, and 1 for a whole number."""
    steps = np.full(values.shape, 1e-13)
    with np.errstate(all="ignore"):
        for decimals in range(12, -1, -1):
            steps[values.round(decimals) == values] = 10.0**-decimals
    return steps


def refuse_placeholders(table: Table, name: str, values: Floats) -> None:
    """Loggers and scripts write -999 or 9999 where they have no value."""
    nines = np.isin(np.abs(values), _NINES)
    if nines.any() and len(rest := values[~nines & ~np.isnan(values)]) > 2:
        far = np.abs(values - np.median(rest)) > 2 * np.ptp(rest)
        for row in np.flatnonzero(nines & far):
            raise InputError(
                f"{table.place(row)} has {as_text(values[row])} for '{name}', far from all others. "
                "If that stands for no value, write NA. If it is one, change its last digit."
            )


def heading_doubt(table: Table, columns: Sequence[int]) -> str | None:
    """Both readings of a first line that could be either a heading or values.

    Numbers could be a heading if they count the columns as pandas does, or are whole and far from
    all others, as 2024 is. A heading could be a value if it holds one, as "about 38.2" does.
    """
    if table.word != "line" or len(table) < 3 or (table.keys and table.keys.header is not None):
        return None
    first = [as_text(cells[0]) for cells in table.columns]
    values = np.column_stack([table.values(column, strict=False) for column in columns])
    if lines := table.layout.heading_lines:
        words = table.header[0].split() if len(table.header) == 1 and not table.names else []
        numbers = [x for word in words for x in readings(word.strip("()")).values()]
        if not any((values <= x).any() and (values >= x).any() for x in numbers):
            return None
        return (
            f"{table.path}: line {lines[0]} ({table.header[0]:.40}) could be a heading, or a value "
            "with a remark. Add header = true for a heading, or else remove the remark."
        )
    odd = all(first[column].isdigit() for column in columns) and _starts_far_out(values)
    if first == list(map(str, range(len(first)))):
        whole = any(as_text(cell).isdigit() for i in columns for cell in table.columns[i][1:])
        odd = odd or not whole or (values[1:] == values[0]).all(axis=1).any()
    if not odd:
        return None
    return (
        f"{table.place(0)} ({', '.join(first):.40}) could be a heading, or the first of "
        f"{len(table)} rows of values. Add header = true for a heading, or header = false for "
        "values."
    )


def _starts_far_out(values: Floats) -> bool:
    if len(rest := values[1:][~np.isnan(values[1:]).any(axis=1)]) < 4:
        return False
    scales = [(values[0], rest)]
    if (rest > 0).all():  # A long tail is ordinary, so it must be far by its logarithm too.
        scales.append((np.log(np.maximum(values[0], 1e-300)), np.log(rest)))
    far = [np.abs(x - xs.mean(axis=0)) > _FAR * xs.std(axis=0, ddof=1) for x, xs in scales]
    return bool(np.all(far))
