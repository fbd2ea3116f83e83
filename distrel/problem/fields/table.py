"""A field's terms, from a table that has its values in the columns `soil[0]`, `soil[1]`, ..."""

from collections.abc import Mapping

import numpy as np

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.files.table import Table, entry_heading
from distrel.problem.distributions.moments import Parameter
from distrel.problem.fields.field import Field

_MISFIT = 1e-3
"""In standard deviations, at any point. It allows for values that were saved with six digits."""


def read_terms(table: Table, field: Field, known: Mapping[str, Parameter]) -> dict[str, Floats]:
    """`known` has the constants and variables that the field's parameters use.

    Terms alone would not do: under another mean or length, the same terms are another field.
    """
    values = table.array(field.name)
    if values is None or values.shape[1] != len(field):
        first, last = entry_heading(field.name, 0), entry_heading(field.name, len(field) - 1)
        raise InputError(
            f"{table.path}: the field {field.name} needs the columns {first} to {last}."
        )
    with np.errstate(all="ignore"):
        if all(term in table.header for term in field.terms):
            terms = np.column_stack([table.numbers(term) for term in field.terms])
            given = dict(zip(field.terms, terms.T, strict=True))
            if np.allclose(field.values({**known, **given}), values, rtol=1e-12, atol=0):
                return given
        scores = field.marginal(known, dict(field.medians)).to_standard(values)
        terms = np.linalg.lstsq(field.shapes.T, np.nan_to_num(scores.T, posinf=0, neginf=0))[0]
        misfit = np.abs(terms.T @ field.shapes - scores).max(axis=1)
    for row in np.flatnonzero(~(misfit <= _MISFIT)):
        raise InputError(
            f"{table.path}: line {table.lines[row]} has values of {field.name} that this job's "
            f"field cannot take with its {field.count} terms. It may be of another distribution, "
            "length or set of points. Remove the line, or give the field variance = 1."
        )
    return dict(zip(field.terms, terms, strict=True))
