"""Random fields in a template.

`{{ soil[3] }}` is one value, and `{{ soil }}` all: one a line if it stands alone, and otherwise
with blanks between. The lines between `{{ each soil }}` and `{{ end }}` are written once for each
point. There `{{ soil }}` is that point's value, `{{ soil.number }}` counts from 1, and
`{{ soil.x }}` is a coordinate.
"""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from distrel.errors import InputError
from distrel.files.text import one_of
from distrel.problem.inputs import Inputs

_USE = re.compile(
    r"\{\{\s*(?P<name>[^\W\d]\w*)(?:\[\s*(?P<index>[^\]{}\n]*?)\s*\]|\.(?P<part>[^:{}\n]*?))?"
    r"\s*(?P<format>:[^{}\n]*)?\}\}"
)
_EACH = re.compile(r"\s*\{\{\s*each\s+([^{}]*?)\s*\}\}\s*")
_END = re.compile(r"\s*\{\{\s*end\s*\}\}\s*")


def outline(template: str, inputs: Inputs, only_values: bool = False) -> str:
    """Line for line, with each use of a field as if that were one number. Refuses a wrong use.

    With `only_values`, the points' numbers and coordinates are left out.
    """
    fields = {field.name: field for field in inputs.fields}
    if not fields:
        return template
    lines = [""] * (template.count("\n") + 1)

    def plain(use: re.Match[str], owner: str | None) -> str:
        name, index, part = use["name"], use["index"], use["part"]
        if name not in fields:
            return use[0]
        count, parts = len(fields[name]), ("number", *fields[name].layout.coordinates)
        if index is not None:
            if not (re.fullmatch(r"-?\d{1,9}", index) and -count <= int(index) < count):
                raise InputError(f"{name} has the indices 0 to {count - 1}, and not '{index}'.")
        elif owner and count != len(fields[owner]):
            raise InputError(f"{name} has other points than {owner}. Give it a block of its own.")
        if part is not None and part not in parts:
            raise InputError(f"the field {name} has no '{part}'.{one_of(part, parts)}")
        if part is not None and not owner:
            raise InputError(
                f"{name}.{part} belongs between {{{{ each {name} }}}} and {{{{ end }}}}."
            )
        if part is not None and only_values:
            return ""
        # A number is whole, so it takes formats that a value does not.
        layout = re.sub(r"d\s*$", ".0f", use["format"] or "") if part == "number" else use["format"]
        return f"{{{{ {name}{layout or ''} }}}}"

    for owner, block in _blocks(template, inputs):
        for number, line in block:
            try:
                lines[number] = _USE.sub(partial(plain, owner=owner), line)
            except InputError as error:
                raise InputError(f"line {number + 1}: {error}") from None
    return "\n".join(lines)


def spread(template: str, values: Mapping[str, Any], inputs: Inputs) -> tuple[str, dict[str, Any]]:
    """The template with a placeholder for each value of a field, and what fills those."""
    fields = {field.name: field for field in inputs.fields}
    flat = {name: value for name, value in values.items() if name not in fields}

    def entry(use: re.Match[str], index: int) -> str:
        field, part = fields[use["name"]], use["part"]
        key = f"{field.name}.{part or ''}[{index}]"
        if part is None:
            flat[key] = float(values[field.name][index])
        elif part == "number":
            flat[key] = index + 1
        else:
            flat[key] = field.layout.columns[field.layout.coordinates.index(part)][index]
        return f"{{{{ {key}{use['format'] or ''} }}}}"

    def written(line: str, point: int | None) -> str:
        def fill(use: re.Match[str]) -> str:
            if use["name"] not in fields:
                return use[0]
            if use["index"] is not None:
                return entry(use, int(use["index"]))
            if point is not None:
                return entry(use, point)
            gap = "\n" + line[: use.start()] if line.strip() == use[0] else " "
            ending = "\r" * line.endswith("\r") if "\n" in gap else ""
            return (ending + gap).join(entry(use, i) for i in range(len(fields[use["name"]])))

        return _USE.sub(fill, line)

    if not fields:
        return template, flat
    lines = [
        written(line, point)
        for owner, block in _blocks(template, inputs)
        for point in (range(len(fields[owner])) if owner else [None])
        for _, line in block
    ]
    return "\n".join(lines), flat


def _blocks(template: str, inputs: Inputs) -> Iterator[tuple[str | None, list[tuple[int, str]]]]:
    """Runs of lines with their places, each after the field whose points repeat it, if any."""
    names = [field.name for field in inputs.fields]
    owner: str | None = None
    block: list[tuple[int, str]] = []
    for number, line in enumerate(template.split("\n")):
        each = _EACH.fullmatch(line)
        if each and owner:
            raise InputError(
                f"line {number + 1}: close the block of {owner} first, with {{{{ end }}}}."
            )
        if each and each[1] not in names:
            raise InputError(
                f"line {number + 1}: '{each[1]}' is not a field.{one_of(each[1], names)}"
            )
        if each or (owner and _END.fullmatch(line)):
            yield owner, block
            owner, block = each[1] if each else None, []
        else:
            block.append((number, line))
    if owner:
        raise InputError(f"close the block of {owner} with {{{{ end }}}}, on a line of its own.")
    yield None, block
