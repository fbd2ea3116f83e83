"""Numbers for the fixed columns of an input deck."""

import math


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
