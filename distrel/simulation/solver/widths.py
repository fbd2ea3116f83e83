"""A number in a placeholder's format, and in the fixed columns of an input deck."""

import math
import re

# Thirteen digits fit the 20-character fields of Fortran solvers, which cut longer ones silently.
DEFAULT_FORMAT = ".12e"
_FITTING = re.compile(r"(fit|nastran) ?(\d\d?)", re.IGNORECASE)
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")
NARROWEST_FIELD = 8
"""Of the usual decks. A smaller width may be mere padding, which must not cost a number digits."""
_HARMLESS_ROUNDING = 1e-4


class AsWritten(float):
    """A number that names a category, and so keeps its own digits if no format is given."""


def width_of(layout: str) -> int:
    """Zero if the format states none."""
    found = _FITTING.fullmatch(layout) or _WIDTH.match(layout)
    return int(found[found.re.groups]) if found else 0


def as_asked(value: float, layout: str) -> str:
    """In just this format, even where that is wider than it states. Raises `ValueError`."""
    if fitting := _FITTING.fullmatch(layout):
        width = int(fitting[2])
        if width < 6:
            raise ValueError(layout)
        text = fitted(value, width, "e" if fitting[1].lower() == "fit" else "")
        return (text or format(value, ".1e")).rjust(width)
    layout = layout or ("" if isinstance(value, int | AsWritten) else DEFAULT_FORMAT)
    return format(int(value) if layout.endswith("d") and value % 1 == 0 else value, layout)


def written(value: float | str, layout: str) -> str:
    """A number that overflows its width gives up digits, or it would move the fields after it."""
    if re.search(r"\d{4}", layout):
        raise ValueError(layout)
    if isinstance(value, str):
        return format(value, layout)
    text, width = as_asked(value, layout), width_of(layout)
    if 0 < width < len(text) and not layout.endswith(("d", "%")):
        shorter = fitted(value, width)
        harmless = shorter and abs(float(shorter) - value) <= _HARMLESS_ROUNDING * abs(value)
        if shorter and (harmless or width >= NARROWEST_FIELD):
            return shorter.rjust(width)
    return text


def fitted(value: float, width: int, exponent: str = "e") -> str | None:
    """The nearest number of at most `width` characters. None if there is no room for a digit.

    It always has a decimal point: without one, Fortran places its own, and Nastran sees an integer.
    Nastran's `exponent` is no letter, as in 1.2345-7.
    """
    if not math.isfinite(value):
        return None
    best, least = None, math.inf
    for digits in range(min(width, 17), 0, -1):
        mantissa, _, power = f"{value:#.{digits - 1}e}".partition("e")
        if not math.isfinite(rounded := float(f"{mantissa}e{power}")):
            continue
        for text in _spellings(mantissa, int(power), exponent):
            # Of equal ones, the last is the shortest.
            if len(text) <= width and abs(rounded - value) <= least:
                best, least = text, abs(rounded - value)
                break
    return best


def _spellings(mantissa: str, power: int, exponent: str) -> list[str]:
    """The plainest first."""
    sign, digits = "-" * mantissa.startswith("-"), mantissa.lstrip("-").replace(".", "")
    if power >= 0:
        plain = [f"{digits.ljust(power + 1, '0')[: power + 1]}.{digits[power + 1 :]}"]
    else:
        plain = [f"{zero}.{'0' * (-power - 1)}{digits}" for zero in ("0", "")]
    # Moving the point can save a digit of the exponent, as in 12.345e9 and .12345e-9.
    scientific = [
        f"{digits[:place]}.{digits[place:]}{exponent}{power + 1 - place:{'' if exponent else '+'}d}"
        for place in (1, 0, *range(2, len(digits) + 1))
    ]
    return [sign + text for text in (*plain, *scientific)]
