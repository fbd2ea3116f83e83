"""TOML files: jobs and cluster profiles."""

import re
import tomllib
from pathlib import Path

from distrel.arrays import Json
from distrel.errors import InputError
from distrel.files.text import read_text

SIZE_LIMIT = 1_000_000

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


def read_toml(path: Path) -> Json:
    # Text copied from a web page or a word processor has no-break spaces.
    text = read_text(path, SIZE_LIMIT).replace("\xa0", " ")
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
