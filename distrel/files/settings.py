"""Settings: read from TOML, checked by pydantic, with errors that name file, key and fix."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from distrel.errors import InputError
from distrel.files.text import did_you_mean, one_of, read_text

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


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the name of a file or key, if any, before the message of an `InputError` inside."""
    try:
        yield
    except InputError as error:
        if subject is None or str(error).startswith(f"{subject}: "):
            raise
        raise InputError(f"{subject}: {error}") from None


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
