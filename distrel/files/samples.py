"""Data to fit, from one column of a table and the columns beside it that say what it means."""

import json
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import Field

from distrel.arrays import Floats, Json, Mask
from distrel.errors import InputError
from distrel.files.cells import as_text
from distrel.files.settings import OneOrMore
from distrel.files.summaries import heading_doubt, refuse_placeholders, summary_doubt, summary_rows
from distrel.files.table import Name, Table, TableKeys
from distrel.files.units import other_size, split_unit

_LABEL = re.compile(
    r"|#|n[or]\.?|unnamed: \d+|(node|cell|element|elem|point|row|specimen|sample)?[ _]?"
    r"(id|index|idx|label|name|number|no\.?)?"
)
"""A heading over row numbers or names."""
_STATUS = re.compile(
    r".*(cens|zens|suspen|run.?out|durchl|surviv|detect|exclu|outlier|valid).*|(.*[ _])?(status"
    r"|state|event|fail(ed|ure)?|broken?|fractured|alive|dead|observed|delta|flag|qualifier|f/s|ausfall)\??"
)
_AT_LEAST = re.compile(
    r"[>≥+]=?|.*\b(suspen\w+|(right.?)?censored|run.?outs?|surviv\w+|unbroken|intact|unfailed"
    r"|running|in service|(no|not|did not) (fail|br[eo]|fractur|ruptur)\w*|durchläufer)\b.*"
)
_AT_MOST = re.compile(r"[<≤]=?( ?[a-z]+)?|n\.?d\.?|bdl|.*\b(left.?censored|no[nt].?detect|below).*")
_FAILED = re.compile(r"fail(ed|ure)?|broken?|fractured?|ruptured?|dead|bruch|ausfall")
_VOID = re.compile(r".*\b(invalid|rejected|outlier|excluded?|discard(ed)?|void|ungültig)\b.*")
_COUNT = re.compile(r"counts?|freq|occurrences|anzahl|häufigkeit|qty|(number|no\.?|#)[ _]of[ _].*")
_PERHAPS_COUNT = re.compile(r"[nf]|n_.*|num(ber)?|(.*[ _])?(frequency|count)|quantity|weights?")
_CHANCE = re.compile(r".*(probab|exceed|return.?period|fractile|quantile|percentile).*|cdf|p")
_YES_OR_NO = {"0", "1", "yes", "no", "y", "n"}

Names = Annotated[tuple[Name, ...], OneOrMore]
Marks = dict[str, Any]
"""A column's name, and one or more things that its cells may hold."""


class SampleKeys(TableKeys):
    column: Names = ()
    """One, or the two between which each value lies."""
    count: Name | None = None
    right_censored: Marks | str = Field(default={})
    left_censored: Marks | str = Field(default={})
    """Text is a sign in the value's own cell."""
    only: Marks = Field(default={})
    ignore: Names = ()

    @property
    def statuses(self) -> dict[str, set[str]]:
        """The columns that mark censored rows, and their marks."""
        tables = [m for m in (self.right_censored, self.left_censored) if isinstance(m, dict)]
        return {n: {x for m in tables for x in _marks(m.get(n, []))} for t in tables for n in t}


def unlabelled(table: Table) -> list[str]:
    """The headings over numbers, but for those that only count the rows."""
    numeric = [
        name
        for name, cells in zip(table.header, table.columns, strict=True)
        if name and any(re.match(r"[-+−(<>]?[.,]?\d", as_text(cell)) for cell in cells)
    ]
    return [name for name in numeric if not _LABEL.fullmatch(name.lower())] or numeric


def read_sample(table: Table, keys: SampleKeys, unit: str) -> tuple[Json, Table, list[str]]:
    """What a campaign keeps of it, the rows that it is from, and warnings."""
    names = list(keys.column) or [_only_column(table, keys)]
    columns = [table.index(name) for name in names]
    if doubt := heading_doubt(table, columns):
        raise InputError(doubt)
    summaries, doubtful = summary_rows(table, columns)
    if doubtful:
        raise summary_doubt(table, doubtful[0])
    unread = [table.lines[row] for row in summaries]
    table = table.without(summaries, "summaries")
    for name, marks in keys.only.items():
        others = np.flatnonzero(~_marked(table, {name: marks}, "only"))
        table = table.without(others.tolist(), f"another {name}")
    table, at_least = _censored(table, columns[0], keys.right_censored, "right_censored")
    table, at_most = _censored(table, columns[0], keys.left_censored, "left_censored")
    _refuse_signs(table, columns[0])
    low, high = (table.numbers(name, unit) for name in (names[0], names[-1]))
    refuse_placeholders(table, names[0], low)
    missing = np.isnan(low) & np.isnan(high)
    cells, blank = table.columns[columns[0]], np.flatnonzero(missing).tolist()
    # A workbook's error cells arrive as blanks, and a data frame's blanks as NaN.
    last = 0 if table.layout.separator else np.flatnonzero(~missing).max(initial=0)
    if table.word == "line":
        unread += [table.lines[row] for row in blank if cells[row] != "" or row < last]
    table = table.without(blank, "no number")
    bounds = np.array([np.where(at_most, np.nan, low), np.where(at_least, np.nan, high)])
    bounds = bounds[:, ~missing]
    for row in np.flatnonzero((bounds[0] > bounds[1]) | np.isnan(bounds).all(axis=0)):
        raise InputError(f"{table.place(row)} has bounds that contradict each other. Correct it.")
    counts = _counts(table, keys.count) if keys.count else np.ones(len(table))
    doubts = _neighbours(table, np.fmin(*bounds), names, keys, unit) if len(table) > 2 else []
    found: Json = {"left out": sorted(unread)}
    if (bounds[0] == bounds[1]).all() and not keys.count:
        return found | {"values": bounds[0].tolist()}, table, doubts
    rows = np.column_stack([*bounds, counts])
    return found | {"bounds": np.where(np.isnan(rows), None, rows).tolist()}, table, doubts  # type: ignore[call-overload]


def _only_column(table: Table, keys: SampleKeys) -> str:
    names = unlabelled(table)
    for other in (*filter(None, [keys.count]), *keys.ignore, *keys.statuses, *keys.only):
        names = [name for name in names if name != table.header[table.index(other)]] or names
    if len(names) != 1:
        choices = [n for n in names if not (_STATUS.fullmatch(n) or _COUNT.fullmatch(n))] or [""]
        raise InputError(
            f"{table.path} has the columns {', '.join(table.header):.200}. Choose one, as in "
            f'column = "{choices[-1] or "NAME"}". If several hold the values, put them in one.'
        )
    if _LABEL.fullmatch(names[0].lower()):
        steps = np.diff(table.values(table.index(names[0]), strict=False))
        if len(steps) > 1 and (steps == 1).all():
            raise InputError(f"{table.path} has no numbers but those of its rows. Add the values.")
    return split_unit(names[0])[0] if split_unit(names[0])[0] in table else names[0]


def _mark(cell: object) -> str:
    """The same for 1, 1.0 and TRUE, and in any letter case."""
    text = str(cell).strip().lower()
    with suppress(ValueError):
        text = as_text(float(text.replace(",", ".")))
    return {"true": "1", "false": "0", "nan": ""}.get(text, text)


def _marks(given: object) -> set[str]:
    return {*map(_mark, given if isinstance(given, list) else [given])}


def marks_in(table: Table, column: int) -> list[str]:
    marks = {cell: _mark(cell) for cell in {*table.columns[column]}}
    return [marks.get(cell, "") for cell in table.columns[column]]


def _marked(table: Table, marks: Marks, key: str) -> Mask:
    found = np.zeros(len(table), bool)
    for name, given in marks.items():
        table.texts(name)
        cells, wanted = marks_in(table, table.index(name)), _marks(given)
        for mark in sorted(wanted - {*cells}):
            raise InputError(f"{key}: no row has '{mark}'. {holds(name, cells)}.")
        found |= np.isin(cells, list(wanted))
    return found


def holds(name: str, marks: list[str]) -> str:
    common = Counter(marks).most_common(6)
    return f"The column '{name}' holds " + ", ".join(
        f"'{m:.30}' {n} time{'s' * (n > 1)}" for m, n in common
    )


def _censored(table: Table, column: int, marks: Marks | str, key: str) -> tuple[Table, Mask]:
    if isinstance(marks, dict):
        return table, _marked(table, marks, key)
    cells = table.columns[column]
    bare = [c.removeprefix(marks).removesuffix(marks) if isinstance(c, str) else c for c in cells]
    signed = np.array([isinstance(a, str) and a != b for a, b in zip(cells, bare, strict=True)])
    if not signed.any():
        raise InputError(
            f"{key}: no value has the sign '{marks}'. For a column of marks write, for example, "
            f'{key} = {{ status = "suspended" }}.'
        )
    bare = [cell.strip() if isinstance(cell, str) else cell for cell in bare]
    columns = [*table.columns[:column], bare, *table.columns[column + 1 :]]
    return replace(table, columns=columns), signed


def _refuse_signs(table: Table, column: int) -> None:
    for row, cell in enumerate(table.columns[column]):
        if isinstance(cell, str) and (sign := re.search(r"^[<>≤≥]=?(?= ?-?\d)|(?<=\d)\+$", cell)):
            key = "left_censored" if sign[0][0] in "<≤" else "right_censored"
            raise InputError(
                f"{table.place(row)}, column '{table.header[column]}': {cell!r:.60} is not a "
                f'number, but a bound. To fit it as one, add {key} = "{sign[0]}".'
            )


def _counts(table: Table, name: str) -> Floats:
    counts = table.numbers(name)
    for row in np.flatnonzero(~((counts >= 0) & (counts % 1 == 0))):
        raise InputError(
            f"{table.place(row)} has no whole number in '{name}'. Give how many values were seen, "
            "and not their share."
        )
    return counts


def _neighbours(
    table: Table, values: Floats, names: list[str], keys: SampleKeys, unit: str
) -> list[str]:
    """Refuse another column that could give the values another meaning. Returns lesser doubts."""
    doubts: list[str] = []
    ignored = {table.index(name) for name in keys.ignore}
    plain = not (keys.count or keys.right_censored or keys.left_censored or names[1:])
    if plain and table.index(names[0]) not in ignored:
        doubts += _piled_up(names[0], values, keys)
        starts = np.where(np.diff(table.lines, prepend=-2) > 1, table.lines, 0)
        if means := _group_means(np.maximum.accumulate(starts).astype(str).tolist(), values):
            doubts.append(
                f"its parts differ. By their first lines, the means are {means}. Remove any that "
                f"is of another kind, or add ignore = {_toml([*keys.ignore, names[0]])}."
            )
    for column, heading in enumerate(table.header[:200]):
        if column in ignored or (column in table.read and heading not in keys.statuses):
            continue
        marks, name = marks_in(table, column), heading or f"column {column + 1}"
        as_plain = (
            f"If the {len(values)} numbers of '{names[0]}' are plain values, with a mean of "
            f"{values.mean():.5g}, add ignore = {_toml([*keys.ignore, name])}."
        )
        other = (
            _as_unit(table, column, unit)
            or _as_status(name, marks, keys)
            or _as_numbers(name, table.values(column, strict=False), values, names, keys)
        )
        if other:
            raise InputError(f"{table.path}: {other} {as_plain}")
        if column not in table.read and (doubt := _as_groups(name, marks, values)):
            doubts.append(f"{doubt} {as_plain}")
    return doubts


def _piled_up(name: str, values: Floats, keys: SampleKeys) -> list[str]:
    """Tests that were stopped, and values below a gauge's range, all end at one number."""
    distinct, counts = np.unique(values, return_counts=True)
    return [
        f"{counts[end]} values are {as_text(distinct[end])}, and none is {beyond}. If that is only "
        f"a bound, add {key} = {{ {_toml(name)} = {as_text(distinct[end])} }}. If not, add "
        f"ignore = {_toml([*keys.ignore, name])}."
        for end, beyond, key in ((0, "less", "left_censored"), (-1, "more", "right_censored"))
        if len(counts) > 3 and counts[end] >= 3 * np.delete(counts, end).max()
    ]


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _as_unit(table: Table, column: int, unit: str) -> str | None:
    texts = sorted({cell for cell in table.columns[column] if isinstance(cell, str) and cell})
    beside = {column - 1, column + 1} & {*table.read} or "unit" in table.header[column].lower()
    for text in texts if beside and len(texts) < 6 else ():
        if other := next((u for u in (unit, *texts) if other_size(text, u)), None):
            return (
                f"The column '{table.header[column]}' gives the unit {text}, which is not {other}. "
                "If that is the unit of the values, convert them and correct it."
            )
    return None


def _as_status(name: str, marks: list[str], keys: SampleKeys) -> str | None:
    settled = {mark for given in keys.statuses.values() for mark in given}
    kinds = sorted({*marks} - settled)
    most = [mark for mark in kinds if _AT_MOST.fullmatch(mark)]
    least = [mark for mark in kinds if _AT_LEAST.fullmatch(mark) and mark not in most]
    least = ["s"] if kinds == ["f", "s"] else least
    found, key = holds(name, marks), name if re.fullmatch(r"[\w-]+", name, re.A) else _toml(name)
    if void := [mark for mark in kinds if _VOID.fullmatch(mark)]:
        valid = _toml(sorted({*marks} - {*void}))
        return f"{found}. To leave out '{void[0]}', add only = {{ {key} = {valid} }}."
    if least or most:
        side, kind = ("right", "at least") if least else ("left", "at most")
        return (
            f"{found}. If '{(least or most)[0]}' means that the value is {kind} the number given, "
            f"add {side}_censored = {{ {key} = {_toml(least or most)} }}."
        )
    failed = any(map(_FAILED.fullmatch, kinds)) and not {"pass", "passed"} & {*kinds}
    if not settled and 1 < len(kinds) < 6 and (failed or _STATUS.fullmatch(name.lower())):
        return (
            f"{found}. If one of these marks a part that had not failed yet, name it, as in "
            f'right_censored = {{ {key} = "MARK" }}; left_censored is for values below a limit, '
            "and only keeps the rows that it names."
        )
    return None


def _as_numbers(
    name: str, other: Floats, values: Floats, names: list[str], keys: SampleKeys
) -> str | None:
    """As the other ends of classes, as counts, or as probabilities."""
    known, steps, word = other[~np.isnan(other)], np.diff(values), split_unit(name)[0].lower()
    if len(known) < len(values) - 1 or np.ptp(known) == 0:
        return None
    ordered = bool((steps >= 0).all() or (steps <= 0).all())
    for low, high, pair in ((values, other, [names[0], name]), (other, values, [name, names[0]])):
        if len(names) == 1 and (steps > 0).all() and (low[1:] == high[:-1]).all():
            return f"If '{name}' has the other ends of classes, write column = {_toml(pair)}."
    if (np.diff(np.sort(known)) == 1).all():  # Row numbers, or years.
        return None
    even = len(values) > 4 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    whole = ((known >= 0) & (known % 1 == 0)).all()
    # A histogram rises to one peak and falls again, give or take a quarter.
    rise_and_fall = 2 * known.max() - known[0] - known[-1]
    peaked = known.max() < rise_and_fall and np.abs(np.diff(known)).sum() < 1.25 * rise_and_fall
    likely = _PERHAPS_COUNT.fullmatch(word) or (peaked and not _LABEL.fullmatch(word))
    suggested = even or (ordered and whole and likely)
    if not keys.count and (suggested or (whole and _COUNT.fullmatch(word))):
        return (
            f"If '{name}' says how often each value was seen, {known.sum():g} in all, add "
            f"count = {_toml(name)}."
        )
    # Beside sorted measurements stand plotting positions, which rise in equal steps.
    with np.errstate(all="ignore"):
        ranks = any(np.ptp(d) < 0.5 * abs(d.mean()) for d in map(np.diff, (known, 1 / known)))
    if ordered and not ranks and not keys.count and _CHANCE.fullmatch(word):
        return f"If '{name}' makes them fractiles, give two of those as fractiles instead of data."
    return None


def _as_groups(name: str, marks: list[str], values: Floats) -> str | None:
    """A column of yes and no, or one that sorts the values into unlike groups."""
    kinds = sorted({*marks})
    if len(kinds) == 2 and {*kinds} <= _YES_OR_NO:
        return f"{holds(name, marks)}. If one marks a bound, name it in right_censored."
    if means := _group_means(marks, values):
        return (
            f"The values differ by '{name}', with a mean of {means}. To fit one kind, add "
            f"only = {{ {_toml(name)} = {_toml(kinds[-1])} }}."
        )
    return None


def _group_means(marks: list[str], values: Floats) -> str | None:
    """If the groups differ beyond chance, and explain half of the variance. Both are tuned."""
    if not 1 < len(kinds := sorted({*marks})) <= min(len(values) // 3, 8):
        return None
    groups = [values[np.equal(marks, kind)] for kind in kinds]
    within = sum(len(group) * group.var() for group in groups)
    if 0 < within < len(values) * values.var() / 2 and scipy.stats.f_oneway(*groups)[1] < 1e-3:
        return ", ".join(f"{g.mean():.4g} for '{k}'" for k, g in zip(kinds, groups, strict=True))
    return None
