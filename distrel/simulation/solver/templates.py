"""Text with `{{ name }}` and `{{ name:format }}` placeholders.

Of a random field, `{{ soil[3] }}` is one value, and `{{ soil }}` all: one a line if it stands
alone, and otherwise with blanks between. The lines between `{{ each soil }}` and `{{ end }}` are
written once for each point. There `{{ soil }}` is that point's value, `{{ soil.number }}` counts
from 1, and `{{ soil.x }}` is a coordinate.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from distrel.errors import InputError
from distrel.files.text import one_of
from distrel.simulation.outcome import seed_hint
from distrel.simulation.solver.widths import written

if TYPE_CHECKING:  # A worker imports this, and has to start fast.
    from distrel.problem.fields.field import Field

# Braces around no name, as in the array {{1, 2}}, are the solver's own syntax.
_PLACEHOLDER = re.compile(r"\{\{(?=[^{}\n]*(?<![\w.])[^\W\d])([^{}\n]*)\}\}")
_USE = re.compile(r"(?P<name>\w+)(?:\[\s*(?P<index>.*?)\s*\]|\.(?P<part>.*))?")
_MARK = re.compile(r"(?m)^[ \t]*\{\{ *(?:each +([^{}\n]*?)|end) *\}\}[ \t]*$\n?")
_UNCLOSED = re.compile(r"\{\{\s*([^\W\d]\w*)")


def render(template: str, values: Mapping[str, Any], fields: Sequence["Field"] = ()) -> str:
    by_name, parts = {field.name: field for field in fields}, []

    def fill(start: int, owner: str | None, point: int, found: re.Match[str]) -> str:
        use, layout = _parts(found[1])
        try:
            entry = _USE.fullmatch(use)
            if not (entry and (field := by_name.get(entry["name"]))):
                if use not in values:
                    hint = one_of(use, values) + seed_hint(use)
                    raise InputError(f"unknown placeholder '{use}'.{hint}")
                return _formatted(use, values[use], layout)
            if owner and entry["index"] is None and len(field) != len(by_name[owner]):
                raise InputError(f"{use} has other points than {owner}. Give it its own block.")
            entries = _entries(field, entry, values[field.name], point if owner else None)
            gap = _gap(found) if len(entries) > 1 else ""
            return gap.join(_formatted(field.name, value, layout) for value in entries)
        except InputError as error:
            raise _at(template, start + found.start(), str(error)) from None

    for start, end, owner in _blocks(template, [*by_name]):
        for point in range(len(by_name[owner]) if owner else 1):
            parts.append(_PLACEHOLDER.sub(partial(fill, start, owner, point), template[start:end]))
    return "".join(parts)


def check(template: str, examples: Mapping[str, Any], fields: Sequence["Field"] = ()) -> None:
    """Refuse a template that could not be filled with values like these."""
    render(template, {**examples, **{f.name: [0.5] * len(f) for f in fields}}, fields)
    for unclosed in _UNCLOSED.finditer(rest := _PLACEHOLDER.sub("", template)):
        if unclosed[1] in examples:
            raise _at(rest, unclosed.start(), f"close the placeholder '{unclosed[1]}' with }}}}.")


def names_in(template: str) -> set[str]:
    """As they are written, with any index or part."""
    return {_parts(found)[0] for found in _PLACEHOLDER.findall(template)}


def placeholders_in(template: str) -> Iterator[tuple[int, str, str, str]]:
    """For each: its line's number, the fixed text before it there, its name and its format."""
    for number, line in enumerate(template.split("\n"), start=1):
        for found in _PLACEHOLDER.finditer(line) if "{{" in line else ():
            use, layout = _parts(found[1])
            before = _PLACEHOLDER.sub("", line[: found.start()])
            yield number, before, use.partition("[")[0], layout


def _blocks(template: str, fields: Sequence[str]) -> Iterator[tuple[int, int, str | None]]:
    """The start and end of each stretch of text, and the field whose points repeat it, if any."""
    start, owner = 0, None
    for mark in _MARK.finditer(template) if fields else ():
        place, name = mark.start(), mark[1]
        if name and owner:
            raise _at(template, place, f"close the block of {owner} first, with {{{{ end }}}}.")
        if name and name not in fields:
            raise _at(template, place, f"'{name}' is not a field.{one_of(name, fields)}")
        if name or owner:
            yield start, place, owner
            start, owner = mark.end(), name
    if owner:
        raise InputError(f"close the block of {owner} with {{{{ end }}}}, on a line of its own.")
    yield start, len(template), None


def _entries(field: "Field", use: re.Match[str], values: Any, point: int | None) -> Sequence[float]:
    """What a use of the field stands for. `point` is that of the block that it is in."""
    (name, index, part), count, layout = use.groups(), len(field), field.layout
    if index is not None:
        if not (re.fullmatch(r"-?\d{1,9}", index) and -count <= int(index) < count):
            raise InputError(f"{name} has the indices 0 to {count - 1}, and not '{index}'.")
        point = int(index)
    if part is None:
        return list(values) if point is None else [values[point]]
    parts = ("number", *layout.coordinates)
    if part not in parts:
        raise InputError(f"the field {name} has no '{part}'.{one_of(part, parts)}")
    if point is None:
        raise InputError(f"{name}.{part} belongs between {{{{ each {name} }}}} and {{{{ end }}}}.")
    return [point + 1 if part == "number" else layout.columns[parts.index(part) - 1][point]]


def _gap(found: re.Match[str]) -> str:
    """Between a field's values: each has a line if their placeholder stands alone on its own."""
    indent = found.string[: found.start()].rpartition("\n")[2]
    after = found.string[found.end() :].partition("\n")[0]
    return " " if (indent + after).strip() else f"\n{indent}"


def _parts(placeholder: str) -> tuple[str, str]:
    name, _, layout = (part.strip() for part in placeholder.partition(":"))
    return name, layout.removeprefix("%")


def _formatted(name: str, value: float | str, layout: str) -> str:
    try:
        return written(value, layout)
    except ValueError:
        if isinstance(value, str):
            raise InputError(f"'{name}' is a text, and takes only a width, such as >12.") from None
        raise InputError(
            f"'{layout}' is not a format for '{name}'. Use one such as .6e, 10.4f or .0f, or fit8 "
            "for the most digits in 8 columns (from 6)."
        ) from None


def _at(template: str, place: int, message: str) -> InputError:
    line = template.count("\n", 0, place) + 1
    return InputError(f"line {line}: {message}")
