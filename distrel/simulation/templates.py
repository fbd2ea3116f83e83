"""Text with `{{ name }}` and `{{ name:format }}` placeholders."""

import re
from collections.abc import Mapping

from distrel.errors import InputError
from distrel.files.text import one_of

# Thirteen digits fit the 20-character fields of Fortran solvers, which cut longer ones silently.
DEFAULT_FORMAT = ".12e"

# Braces around no name, as in the array {{1, 2}}, are the solver's own syntax.
_PLACEHOLDER = re.compile(r"\{\{(?=[^{}\n]*(?<![\w.])[^\W\d])([^{}\n]*)\}\}")
_UNCLOSED = re.compile(r"\{\{\s*([^\W\d]\w*)")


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


def _fill(placeholder: str, values: Mapping[str, float]) -> str:
    name, _, layout = (part.strip() for part in placeholder.partition(":"))
    if name not in values:
        raise InputError(f"unknown placeholder '{name}'.{one_of(name, values)}")
    value = values[name]
    layout = layout.removeprefix("%") or ("d" if isinstance(value, int) else DEFAULT_FORMAT)
    try:
        if re.search(r"\d{4}", layout):
            raise ValueError(layout)
        return format(int(value) if layout.endswith("d") and value % 1 == 0 else value, layout)
    except ValueError:
        raise InputError(
            f"'{layout}' is not a format for '{name}'. Use one such as .6e, 10.4f or .0f."
        ) from None
