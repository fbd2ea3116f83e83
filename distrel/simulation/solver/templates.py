"""Text with `{{ name }}` and `{{ name:format }}` placeholders.

Of a random field, `{{ soil[3] }}` is one value, and `{{ soil }}` all: one a line if it stands
alone, and otherwise with blanks between. The lines between `{{ each soil }}` and `{{ end }}` are
written once for each point. There `{{ soil }}` is that point's value, `{{ soil.number }}` counts
from 1, and `{{ soil.x }}` is a coordinate.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from distrel.errors import InputError, one_of
from distrel.simulation.outcome import seed_hint

if TYPE_CHECKING:  # A worker imports this, and has to start fast.
    from distrel.problem.fields.field import Field

# Braces around no name, as in the array {{1, 2}}, are the solver's own syntax.
_PLACEHOLDER = re.compile(r"\{\{(?=[^{}\n]*(?<![\w.])[^\W\d])([^{}\n]*)\}\}")
_USE = re.compile(r"(?P<name>\w+)(?:\[\s*(?P<index>.*?)\s*\]|\.(?P<part>.*))?")
_MARK = re.compile(r"(?m)^[ \t]*\{\{ *(?:each +([^{}\n]*?)|end) *\}\}[ \t]*$\n?")
_UNCLOSED = re.compile(r"\{\{\s*([^\W\d]\w*)")
# Thirteen digits fit the 20-character fields of Fortran solvers, which cut longer ones silently.
DEFAULT_FORMAT = ".12e"
_FITTING = re.compile(r"(fit|nastran) ?(\d\d?)", re.IGNORECASE)
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")
NARROWEST_FIELD = 8
"""Of the usual decks. A smaller width may be mere padding, which must not cost a number digits."""
_HARMLESS_ROUNDING = 1e-4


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


class AsWritten(float):
    """A number that names a category, and so keeps its own digits if no format is given."""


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
    return format(int(value) if layout.endswith("d") and value % 1 == 0 else value, layout)


def written(value: float | str, layout: str) -> str:
    """A number that overflows its width gives up digits, or it would move the fields after it."""
    if re.search(r"\d{4}", layout):
        raise ValueError(layout)
    if isinstance(value, str):
        return format(value, layout)
    text, width = as_asked(value, layout), width_of(layout)
    if 0 < width < len(text) and not layout.endswith(("d", "%")):
        shorter = fitted(value, width)
        harmless = shorter and abs(float(shorter) - value) <= _HARMLESS_ROUNDING * abs(value)
        if shorter and (harmless or width >= NARROWEST_FIELD):
            return shorter.rjust(width)
    return text


def fitted(value: float, width: int, exponent: str = "e") -> str | None:
    """The nearest number of at most `width` characters. None if there is no room for a digit.

    It always has a decimal point: without one, Fortran places its own, and Nastran sees an integer.
    Nastran's `exponent` is no letter, as in 1.2345-7.
    """
    if not math.isfinite(value):
        return None
    best, least = None, math.inf
    for digits in range(min(width, 17), 0, -1):
        mantissa, _, power = f"{value:#.{digits - 1}e}".partition("e")
        if not math.isfinite(rounded := float(f"{mantissa}e{power}")):
            continue
        for text in _spellings(mantissa, int(power), exponent):
            # Of equal ones, the last is the shortest.
            if len(text) <= width and abs(rounded - value) <= least:
                best, least = text, abs(rounded - value)
                break
    return best


def _spellings(mantissa: str, power: int, exponent: str) -> list[str]:
    """The plainest first."""
    sign, digits = "-" * mantissa.startswith("-"), mantissa.lstrip("-").replace(".", "")
    if power >= 0:
        plain = [f"{digits.ljust(power + 1, '0')[: power + 1]}.{digits[power + 1 :]}"]
    else:
        plain = [f"{zero}.{'0' * (-power - 1)}{digits}" for zero in ("0", "")]
    # Moving the point can save a digit of the exponent, as in 12.345e9 and .12345e-9.
    scientific = [
        f"{digits[:place]}.{digits[place:]}{exponent}{power + 1 - place:{'' if exponent else '+'}d}"
        for place in (1, 0, *range(2, len(digits) + 1))
    ]
    return [sign + text for text in (*plain, *scientific)]
