"""Numbers as solvers print them, and patterns that would take only a part of one."""

import math
import re
from typing import Literal

Notation = Literal["plain", "si", "spice", "decimal-comma"]

# Fortran writes D for double precision, and drops the letter before a three-digit exponent.
# Nastran and LS-DYNA drop it before any, if there is a point.
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([-+ ]?\d+)|([-+]\d{3}))?"
    r"|([-+]?(?:\d+\.\d*|\.\d+))([-+]\d\d?)",
    re.IGNORECASE | re.ASCII,
)
_NOT_FINITE = re.compile(r"[-+]?(\*+|[qs]?nan.*|inf(inity)?|1\.#.*)", re.IGNORECASE)
_SCALES = {"meg": 1e6, "mil": 25.4e-6, "t": 1e12, "g": 1e9, "x": 1e6, "k": 1e3, "m": 1e-3} | {
    **dict.fromkeys("uµμ", 1e-6),
    "n": 1e-9,
    "p": 1e-12,
    "f": 1e-15,
}
_SCALED = re.compile(r"(.*[\d.])([^\W\d_]+)")
# Where a full field touches the next, only the next one's sign parts them.
_GAP = re.compile(r"[\s;()\[\]]+|(?<=[\d.])(?=[-+]\d*\.)")
_PREFIXES = {"G": 1e9, "M": 1e6, "T": 1e12, "c": 1e-2} | {p: _SCALES[p] for p in "kmuµμnpf"}
_UNITS = re.compile(r"Pa|N|Nm|K|T|psi|ksi|kips?|ft|min|mol|mph|cal")
"""Common ones that begin like a prefix or a scale factor."""


def parse_number(text: str, notation: Notation = "plain") -> float:
    """An overflowed field of stars is NaN. Raises `ValueError` rather than guess."""
    bare = text.replace("−", "-").strip().lstrip("([{\"'= ").rstrip(")]}\"',;: ")
    if notation == "decimal-comma" and "." not in bare:
        bare = bare.replace(",", ".")
    elif notation == "decimal-comma":
        raise ValueError(f"{text!r:.80} is not a number with a decimal comma")
    if _NOT_FINITE.fullmatch(bare):
        return math.nan
    if (value := _plain(bare)) is not None:
        return value
    scaled = _SCALED.fullmatch(bare[:100])
    if scaled and (value := _plain(scaled[1])) is not None:
        if (scale := _scale(scaled[2], notation)) is not None:
            return value * scale
        fix = f". {_both_readings(scaled[2])}"
    elif _plain(bare.replace(",", ".")) is not None:
        fix = '. If it has a decimal comma, set numbers = "decimal-comma" for this output'
    elif len(_GAP.split(bare)) > 1:
        fix = ', but several. Take one by its columns, as in (.{12}), or all with match = "all"'
    else:
        fix = ""
    raise ValueError(f"{text!r:.80} is not a number{fix}")


def parse_numbers(text: str, notation: Notation) -> list[float]:
    """One number or a row of them."""
    text = re.sub(r"(?<=[\d.][ED]) (?=\d\d(?![\d.]))", "+", text)
    # A comma between digits may be a decimal one, unless the numbers have points.
    if notation != "decimal-comma":
        text = re.sub("," if "." in text else r",(?!\d)", " ", text)
    return [parse_number(part, notation) for part in [*filter(None, _GAP.split(text))] or [text]]


def require_whole(found: re.Match[str], notation: Notation) -> None:
    """Raise `ValueError` if the group holds only a part of the number that stands there."""
    start, end = found.span(found.re.groups)
    number, pattern = found.string[start:end], found.re.pattern
    before, after = found.string[max(start - 2, 0) : start], found.string[end : end + 6]
    # What the pattern spells out after its group, or counts by columns, is left out on purpose.
    open_ended = end == found.end() and not re.search(r"\{\d*,?\d*\}", pattern)
    open_ended &= bool(re.search(r"[\d.]\Z", number))
    decimal = r",\d" if notation == "decimal-comma" else r"\.\d"
    suffix = re.split(r"[\W\d_]", after)[0]
    scaled = _scale(suffix, notation) not in (1, None) or re.fullmatch("(?i:meg)|[kuµμnpf]", suffix)
    line = found.string[found.string.rfind("\n", 0, start) + 1 : end]
    # Only a SPICE that writes in capitals throughout means milli by M, and nano by N.
    capital = re.search(r"(?<=[\d.])(M(?!(?i:eg|il))|N)", number)
    if notation == "spice" and capital and not line.isupper():
        raise ValueError(
            f"SPICE takes the {capital[0]} of {number!r:.80} for {capital[0].lower()}. If M is "
            'mega and N is newton, set numbers = "si" for this output'
        )
    lost, fix = None, "use (\\S+)"
    if re.match(r"[DdEe][-+]?\d|[-+]\d{3}(?![\d.])", after) or (
        open_ended
        and re.fullmatch(r"[-+]?\d*\.\d*", number)
        and re.match(r"[-+]\d\d?(?![\d.])", after)
    ):
        lost = "exponent"
    elif open_ended and number.lstrip("+-").isdigit() and re.match(decimal, after):
        lost = "decimals"
    elif open_ended and scaled:
        lost, fix = "scale factor", f"{fix}. {_both_readings(suffix)}"
    elif re.match(r"[\d.]", number) and start > found.start():
        if re.search(r"[\d.]$|\d[eE]$", before) and re.search(r"(?<!\\)\.[*+]\(", pattern):
            lost, fix = "first digits", "write \\s before the ( )"
        elif (
            re.search(r"[\s=:(,]-$", before) and "-" not in re.split(r"(?<!\\)\((?!\?)", pattern)[0]
        ):
            lost = "sign"
    if lost:
        raise ValueError(f"the pattern cuts the {lost} off {number!r:.80}; {fix}")


def _scale(suffix: str, notation: Notation) -> float | None:
    """The factor that the letters after a number stand for. None if they may mean another."""
    if notation == "si" and not re.match("(?i)meg|e$|(?-i:K.)", suffix):
        return 1.0 if _UNITS.fullmatch(suffix) else _PREFIXES.get(suffix[:1], 1.0)
    if notation == "spice" and suffix not in ("e", "E"):
        if len(suffix) > 1 and _UNITS.fullmatch(suffix):
            return None
        return next((x for name, x in _SCALES.items() if suffix.lower().startswith(name)), 1.0)
    return None


def _both_readings(suffix: str) -> str:
    """The letters after a number can be a unit, or scale it."""
    si, spice = _scale(suffix, "si"), _scale(suffix, "spice")
    fix = f"If {suffix} is the unit that the limit states use, end the pattern with (\\S+){suffix}"
    settings = ['numbers = "si"'] * bool(si)
    settings += ['numbers = "spice"'] * (si in (None, spice))
    if (scale := si or spice) in (1, None):
        return fix
    return f"{fix}. To multiply the number by {scale:g}, set {' or '.join(settings)}"


def _plain(text: str) -> float | None:
    if not (found := _NUMBER.fullmatch(text)):
        return None
    power = found[2] or found[3] or found[5] or "0"
    return float(f"{found[1] or found[4]}e{power.strip()}")
