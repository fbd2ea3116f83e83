"""Numbers in the cells of a table, which may have a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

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
