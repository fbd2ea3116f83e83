"""The templates, and numbers as they print them. One that is missing or not finite is a dash."""

import math
from datetime import UTC, datetime
from functools import cache
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup

from distrel.arrays import Floats
from distrel.files.text import printable
from distrel.results.result import by_size, describe_point, effects, roughly
from distrel.results.view import Campaign

if TYPE_CHECKING:
    from distrel.problem.distributions.marginal import Marginal

MISSING = "–"


def fill(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("distrel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    styles = (number, value_of, point, scientific, fixed, percent, duration, clock, roughly)
    environment.filters |= {style.__name__: style for style in (*styles, by_size, effects)}
    return environment


def _visible(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0 or 1e-3 <= abs(value) < 1e6:
        return f"{float(f'{value:.{digits}g}'):.12g}".replace("-", "−")
    return scientific(value, digits)


def point(x: Floats, campaign: Campaign) -> str:
    """A row of the campaign's `x`, with labels in place of indices."""
    values, labels = dict(zip(campaign.variables, x, strict=True)), campaign.labels
    return describe_point(values | {n: labels[n][int(values[n])] for n in labels}, digits=6)


def value_of(x: float | None, marginal: "Marginal") -> str:
    """With digits enough to place it within its variable's spread."""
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


def clock(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits a span of time, and its length in seconds."""
    units = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))
    return next((unit for unit in units if seconds >= 3 * unit[1]), ("s", 1.0))


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return MISSING
    unit, length = ("ms", 1e-3) if seconds < 1 else time_unit(seconds)
    return f"{seconds / length:.3g} {unit}"
