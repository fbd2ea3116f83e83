"""Field types for numbers, counts, durations and sizes, as people write them."""

import math
import numbers
import re
from contextlib import suppress
from typing import Annotated

from pydantic import BeforeValidator

_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_SECONDS = {
    "ms": 1e-3,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}


def parse_number(value: object) -> float:
    """A finite number. TOML's `true` is not one, though Python would take it for 1."""
    if isinstance(value, numbers.Real | str) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number := float(value)):
                return number
    raise ValueError(f"must be a finite number, not {value!r:.60}")


def parse_share(value: object) -> float:
    """A number, or a percentage such as "5%"."""
    if isinstance(value, str) and value.rstrip().endswith("%"):
        return parse_number(value.rstrip()[:-1]) / 100
    return parse_number(value)


def parse_count(value: object) -> int:
    """A whole number, also when written as 1e6."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    with suppress(ValueError):
        if (number := parse_number(value)).is_integer():
            return int(number)
    raise ValueError(f"must be a whole number, not {value!r:.60}")


def parse_duration(value: object) -> float:
    """Seconds, from a number of them, "11h30m", "04:00:00" or "2-04:00:00"."""
    text = str(value).strip().lower()
    if re.fullmatch(r"\d+:\d\d", text):
        raise ValueError(
            f'{value!r} could be hours and minutes, or minutes and seconds. Write it like "1h30m"'
        )
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        text = "{}d{}h{}m{}s".format(*clock.groups("0"))
    part = rf"({_NUMBER})\s*([a-z]+)\s*"
    try:
        if len(text) < 100 and re.fullmatch(f"(?:{part})+", text):
            seconds = sum(float(n) * _SECONDS[unit] for n, unit in re.findall(part, text))
        else:
            seconds = parse_number(value)
    except (KeyError, ValueError):
        raise ValueError(
            f'must be a duration such as "90s", "10m" or "11h30m", not {value!r:.60}'
        ) from None
    if seconds <= 0:
        raise ValueError(f"must be longer than zero, not {value!r}")
    return seconds


def parse_size(value: object) -> int:
    """Bytes, from a number of them, "32GB" or "512 MiB"."""
    text = str(value).strip().lower()[:100]
    size = re.fullmatch(rf"((?:{_NUMBER})(?:e\+?\d\d?)?)\s*(?:([kmgt])(i?))?b?", text)
    if not size:
        raise ValueError(f'must be a size such as "500MB" or "32GB", not {value!r:.60}')
    power = "kmgt".index(size[2]) + 1 if size[2] else 0
    return int(float(size[1]) * (1024 if size[3] else 1000) ** power)


OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
"""For `Annotated[tuple[...], OneOrMore]`: a list, or just one."""
Paths = Annotated[tuple[str, ...], OneOrMore]
Number = Annotated[float, BeforeValidator(parse_number)]
Count = Annotated[int, BeforeValidator(parse_count)]
Duration = Annotated[float, BeforeValidator(parse_duration)]
"""In seconds."""
Size = Annotated[int, BeforeValidator(parse_size)]
"""In bytes."""
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
"""For `Annotated[Literal["a", "b"], AnyCase]`: also takes "A"."""
