"""Numbers as a report prints them. A number that is missing or not finite is a dash."""

import math

from markupsafe import Markup

from distrel.problem.distributions.discrete import Categorical
from distrel.problem.distributions.marginal import Marginal

MISSING = "–"


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        return f"{float(f'{value:.{digits}g}'):.12g}".replace("-", "−")
    return scientific(value, digits)


def value_of(x: float | None, marginal: Marginal) -> str:
    """With digits enough to place it within its variable's spread. An index gives its label."""
    if isinstance(marginal, Categorical):
        return MISSING if x is None else str(marginal.labels[int(x)])
    narrowness = abs(marginal.mean) / (marginal.std or math.inf)
    return number(x, 3 + math.ceil(math.log10(narrowness)) if 20 < narrowness < math.inf else 4)


def scientific(value: float | None, digits: int = 3) -> str:
    if value is None or value == 0 or 0.1 <= abs(value) <= 1:
        return number(value, digits)
    mantissa, exponent = f"{value:.{digits - 1}e}".replace("-", "−").split("e")
    power = int(exponent.replace("−", "-"))
    return Markup("{}&nbsp;×&nbsp;10<sup>{}</sup>").format(mantissa, number(power))


def fixed(value: float | None, decimals: int = 2) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z.{decimals}f}".replace("-", "−")


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return MISSING
    return "< 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits a span of time, and its length in seconds."""
    units = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))
    return next((unit for unit in units if seconds >= 3 * unit[1]), ("s", 1.0))


def duration(seconds: float) -> str:
    unit, length = ("ms", 1e-3) if seconds < 1 else time_unit(seconds)
    return f"{seconds / length:.3g} {unit}"
