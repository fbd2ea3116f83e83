"""A model's inputs from a table, which has a field's values as `soil[0]`, `soil[1]`, ..."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from distrel.arrays import Floats
from distrel.errors import InputError, one_of
from distrel.files.summaries import summary_rows
from distrel.files.table import Table, entry_heading
from distrel.problem.distributions.marginal import Parameter
from distrel.problem.fields.field import Field
from distrel.problem.space import Space

_MISFIT = 1e-3
"""In standard deviations, at any point. It allows for values that were saved with six digits."""


def read_inputs(
    table: Table, space: Space, names: Collection[str], constants: Mapping[str, float]
) -> dict[str, Floats]:
    """These variables and terms of fields. Each must have a value in every row, in its unit."""
    terms = {term for field in space.fields for term in field.terms}
    known = {
        name: _indices(table, space, name) if name in space.labels else table.numbers(name, m.unit)
        for name, m in zip(space.names, space.marginals, strict=True)
        if name in names and name not in terms
    }
    for name, values in known.items():
        for row in np.flatnonzero(np.isnan(values)):
            raise InputError(
                f"{table.place(row)} has no value for '{name}'. Fill it in, or remove it."
            )
    for field in space.fields:
        if field.terms[0] in names:
            known |= _read_terms(table, field, {**constants, **known})
    return known


def summaries_of(table: Table, space: Space, names: Sequence[str]) -> tuple[list[int], list[int]]:
    """As `summary_rows`, but a row is no summary if it has a category, be that even "max"."""
    numbers = [table.index(name) for name in names if name not in space.labels]
    summaries, doubtful = summary_rows(table, numbers) if numbers else ([], [])
    for name in space.labels.keys() & {*names}:
        unknown = np.isnan(space.inputs.column(name, table.texts(name)))
        summaries = [row for row in summaries if unknown[row]]
    return summaries, doubtful


def _indices(table: Table, space: Space, name: str) -> Floats:
    indices = space.inputs.column(name, texts := table.texts(name))
    for row in np.flatnonzero(np.isnan(indices)):
        hint = one_of(texts[row], list(map(str, space.labels[name])))
        raise InputError(f"{table.place(row)}: {name} has no value {texts[row]!r:.60}.{hint}")
    return indices


def _read_terms(table: Table, field: Field, known: Mapping[str, Parameter]) -> dict[str, Floats]:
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
        scores = field.at(known, dict(field.medians)).to_standard(values)
        terms = np.linalg.lstsq(field.shapes.T, np.nan_to_num(scores.T, posinf=0, neginf=0))[0]
        misfit = np.abs(terms.T @ field.shapes - scores).max(axis=1)
    for row in np.flatnonzero(~(misfit <= _MISFIT)):
        raise InputError(
            f"{table.place(row)} has values of {field.name} that this job's "
            f"field cannot take with its {field.count} terms. It may be of another distribution, "
            "length or set of points. Remove the line, or give the field variance = 1."
        )
    return dict(zip(field.terms, terms, strict=True))
