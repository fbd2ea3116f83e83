"""Tables of settings, checked by pydantic, with errors that name the file, the key and the fix."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from distrel.errors import InputError
from distrel.files.text import did_you_mean, one_of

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
    """Put the name of a file or key, if any, before the message of an `InputError` raised inside."""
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
