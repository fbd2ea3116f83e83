"""Text with `{{ name }}` and `{{ name:format }}` placeholders."""

import re
from collections.abc import Iterator, Mapping

from distrel.errors import InputError
from distrel.files.text import one_of
from distrel.simulation.seed import seed_hint
from distrel.simulation.solver.widths import fitted

# Thirteen digits fit the 20-character fields of Fortran solvers, which cut longer ones silently.
DEFAULT_FORMAT = ".12e"

# Braces around no name, as in the array {{1, 2}}, are the solver's own syntax.
_PLACEHOLDER = re.compile(r"\{\{(?=[^{}\n]*(?<![\w.])[^\W\d])([^{}\n]*)\}\}")
_UNCLOSED = re.compile(r"\{\{\s*([^\W\d]\w*)")
_FITTING = re.compile(r"(fit|nastran) ?(\d\d?)", re.IGNORECASE)
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")
NARROWEST_FIELD = 8
"""Of the usual decks. A smaller width may be mere padding, which must not cost a number digits."""
_HARMLESS_ROUNDING = 1e-4


class AsWritten(float):
    """A number that names a category, and so keeps its own digits if no format is given."""


def render(template: str, values: Mapping[str, float]) -> str:
    return _PLACEHOLDER.sub(lambda found: _fill(found[1], values), template)


def names_in(template: str) -> set[str]:
    return {found.partition(":")[0].strip() for found in _PLACEHOLDER.findall(template)}


def check(template: str, examples: Mapping[str, float]) -> None:
    """Refuse a template that could not be filled with values like these."""
    for number, line in enumerate(template.split("\n"), start=1):
        if "{{" not in line:
            continue
        try:
            unclosed = _UNCLOSED.search(render(line, examples))
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        if unclosed and unclosed[1] in examples:
            raise InputError(f"line {number}: close the placeholder '{unclosed[1]}' with }}}}.")


def placeholders_in(template: str) -> Iterator[tuple[int, str, str, str]]:
    """For each: its line's number, the text before it on that line, its name and its format."""
    for number, line in enumerate(template.split("\n"), start=1):
        for found in _PLACEHOLDER.finditer(line) if "{{" in line else ():
            yield number, line[: found.start()], *_parts(found[1])


def without_placeholders(template: str) -> str:
    return _PLACEHOLDER.sub("", template)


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
    if re.search(r"\d{4}", layout):
        raise ValueError(layout)
    return format(int(value) if layout.endswith("d") and value % 1 == 0 else value, layout)


def written(value: float | str, layout: str) -> str:
    """A number that overflows its width gives up digits, or it would move the fields after it."""
    if isinstance(value, str):
        if re.search(r"\d{4}", layout):
            raise ValueError(layout)
        return format(value, layout)
    text, width = as_asked(value, layout), width_of(layout)
    if 0 < width < len(text) and not layout.endswith(("d", "%")):
        shorter = fitted(value, width)
        harmless = shorter and abs(float(shorter) - value) <= _HARMLESS_ROUNDING * abs(value)
        if shorter and (harmless or width >= NARROWEST_FIELD):
            return shorter.rjust(width)
    return text


def _parts(placeholder: str) -> tuple[str, str]:
    name, _, layout = (part.strip() for part in placeholder.partition(":"))
    return name, layout.removeprefix("%")


def _fill(placeholder: str, values: Mapping[str, float]) -> str:
    name, layout = _parts(placeholder)
    if name not in values:
        raise InputError(f"unknown placeholder '{name}'.{one_of(name, values)}{seed_hint(name)}")
    try:
        return written(values[name], layout)
    except ValueError:
        if isinstance(values[name], str):
            raise InputError(f"'{name}' is a text, and takes only a width, such as >12.") from None
        raise InputError(
            f"'{layout}' is not a format for '{name}'. Use one such as .6e, 10.4f or .0f, or fit8 "
            "for the most digits in 8 columns (from 6)."
        ) from None
