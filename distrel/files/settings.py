"""Settings: read from TOML as people write them, with errors that name file, key and fix."""

import math
import numbers
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from distrel.errors import InputError, did_you_mean, one_of
from distrel.files.text import read_text

Model = TypeVar("Model", bound=BaseModel)

_PLAINER = {
    "Input should be": "must be",
    "String should have": "must have",
    "a valid dictionary": "a table",
    "a valid tuple": "a list in [ ]",
    "a valid list": "a list in [ ]",
    "a valid string": 'text in "quotes"',
    "a valid boolean": "true or false",
    "a valid integer": "a whole number",
    "a valid number": "a number",
}
LARGEST_TOML = 1_000_000

_USUAL_SLIPS = (
    (r"[“”‘’„]", "Replace the curly quotes with straight ones."),  # noqa: RUF001
    (r'"[^"]*\\[^"]*"', "Write paths with / and put regular expressions in 'single quotes'."),
    (r"(^|[{,])\s*[\w.-]*[^\x00-\x7f][\w.-]*\s*=", 'Put a non-ASCII name in "quotes".'),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, and no separator between thousands."),
    (r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", "A decimal point needs a digit on each side, as in 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"\{[^}]*$", "Keep a { } table on one line."),
    (r"=\s*(?!true|false)[\d.]*\s*[A-DF-Za-df-z]", 'Put text in "quotes".'),
)
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_SECONDS = {
    "ms": 1e-3,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}


class Settings(BaseModel):
    """A table in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def validate(
    model: type[Model], data: object, table: str = "", other_keys: Iterable[str] = ()
) -> Model:
    """Check `data`, or raise an `InputError` that starts with the key. Call it inside `about`.

    `table` is the dotted key of `data` in its file. `other_keys` are valid there too, and were
    taken out beforehand. A validator's `ValueError` is quoted after the key.
    """
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also makes the right one go missing, and is the better thing to report.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key = table + "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in error["loc"])
    message = _explain(error, model, other_keys)
    raise InputError(f"{key.lstrip('.')}: {message}" if key else message)


def _explain(error: ErrorDetails, model: type[BaseModel], other_keys: Iterable[str]) -> str:
    kind, given = error["type"], error["input"]
    if kind == "extra_forbidden":
        *path, key = error["loc"]
        return "unknown key." + one_of(str(key), [*_keys(model, path), *other_keys])
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        message = str(error["ctx"]["error"])
        return message if message.endswith((".", "?")) else f"{message}."
    if kind == "model_type":
        return f"must be a table, not {given!r:.60}."
    message = error["msg"].split(", unable")[0].split(", got")[0]
    for jargon, plain in _PLAINER.items():
        message = message.replace(jargon, plain)
    choices = re.findall("'(.*?)'", error["ctx"]["expected"]) if kind == "literal_error" else []
    return f"{message}, not {given!r:.60}.{did_you_mean(str(given), choices)}"


def _keys(model: type[BaseModel], path: list[int | str]) -> list[str]:
    """The keys of the table at `path`. Steps that are no field are list indices or free names."""
    free_name = False
    for step in path:
        field = None if free_name else model.model_fields.get(str(step))
        free_name = field is not None and str(field.annotation).startswith("dict[")
        if field is not None:
            model = _table_in(field.annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if not get_args(annotation):
        is_table = isinstance(annotation, type) and issubclass(annotation, BaseModel)
        return annotation if is_table else None
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def read_toml(path: Path) -> dict[str, Any]:
    # Text copied from a web page or a word processor has no-break spaces.
    text = read_text(path, LARGEST_TOML).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_diagnose(text, error)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or nested too deeply.") from None


def _diagnose(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The offending line, and the fix if the slip is a usual one."""
    place = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n")
    line = (lines[int(place[1]) - 1] if place else lines[-1]).strip()[:200]
    if "overwrite" in str(error) or "twice" in str(error) or "Duplicate" in str(error):
        return f"\n    {line}\nGive each key and each table only once."
    fix = next((fix for pattern, fix in _USUAL_SLIPS if re.search(pattern, line)), "")
    return f"\n    {line}\n{fix}".rstrip()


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
