"""Placeholders whose format does not do for the values that they get."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distrel.arrays import Floats
from distrel.notes import Note
from distrel.simulation.model import Model
from distrel.simulation.printed import parse_number
from distrel.simulation.solver.templates import as_asked, placeholders_in, width_of, written

_COARSE = 0.02
"""Rounding by this share of a standard deviation can move a Pf of 1e-3 by 7%."""
_LARGEST_COUNT = 100_000


@dataclass(frozen=True)
class _Use:
    place: str
    name: str
    layout: str
    shifted: bool
    """Characters before it on its line take more than one byte."""

    def __str__(self) -> str:
        return f"{self.place}: {{{{ {self.name}{':' * bool(self.layout)}{self.layout} }}}}"


class Formats:
    def __init__(self, model: Model) -> None:
        self._model = model
        first = {(use.name, use.layout, use.shifted): use for use in reversed([*_uses(model)])}
        self._uses = [*reversed(first.values())]

    def overflows(self, x: Floats) -> list[Note]:
        """A warning for each field that is too narrow at one of these points."""
        warnings = []
        for use, values in self._values(x, [u for u in self._uses if width_of(u.layout)]):
            width, sizes = width_of(use.layout), np.abs(values)
            ends = values[[values.argmin(), values.argmax(), sizes.argmin()]].tolist()
            if any(len(written(value, use.layout)) > width for value in ends):
                code = "moved_columns"
            elif any(len(as_asked(value, use.layout)) > width for value in ends):
                code = "lost_digits"
            else:
                continue
            fit = max(width, 6)
            warnings.append(Note.of(code, use=str(use), name=use.name, width=width, fit=fit))
        return warnings

    def distortions(self, sample: Floats) -> list[Note]:
        """Warnings on rounding and on columns, given points drawn from the distribution."""
        warnings = [
            Note.of("wide_character", use=str(use))
            for use in self._uses
            if use.shifted and width_of(use.layout)
        ]
        for use, values in self._values(sample, [use for use in self._uses if use.layout]):
            values = values[:: max(len(values) // 100, 1)]
            try:
                read = np.array([parse_number(written(v, use.layout)) for v in values.tolist()])
            except ValueError:  # A format such as a percentage.
                continue
            # A constant is held to what a variable of a usual spread may lose.
            spread = values.std() if np.ptp(values) else abs(values[0]) / 10
            if np.abs(read - values).max() > _COARSE * spread:
                warnings.append(Note.of("coarse_format", use=str(use)))
        return warnings

    def whole_numbers(self, sample: Floats) -> list[Note]:
        """Many programs read 1.200000000000e+01 as the integer 1, and say nothing."""
        as_written = {*self._model.inputs.whole, *self._model.inputs.labels}
        reals = [use for use in self._uses if not use.layout and use.name not in as_written]
        return [
            Note.of("whole_number", use=str(use), name=use.name, written=written(most, ""))
            for use, values in self._values(sample, reals)
            if not (values % 1).any() and 0 < (most := float(values.max())) <= _LARGEST_COUNT
        ]

    def _values(self, x: Floats, uses: list[_Use]) -> Iterator[tuple[_Use, Floats]]:
        if uses and len(x):
            model = self._model
            known = {**model.inputs.over(x, model.constants), **model.constants}
            for use in uses:
                if use.name in known and use.name not in model.inputs.texts:
                    yield use, np.ravel(known[use.name]).astype(float)


def _uses(model: Model) -> Iterator[_Use]:
    """Of values, and not of the numbers and coordinates of a field's points."""
    for template in model.files.templates.values():
        for line, before, name, layout in placeholders_in(template.text):
            shifted = len(before.encode(template.encoding)) > len(before)
            if "." not in name:
                yield _Use(f"{template.source}, line {line}", name, layout, shifted)
    for word in model.settings.command or ():
        for _, _, name, layout in placeholders_in(word):
            yield _Use("model.command", name, layout, shifted=False)
