"""The points at which a user wants predictions: from a CSV file, or from Python."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.files.settings import about
from distrel.files.table import Table, entry_heading, read_table
from distrel.files.text import one_of
from distrel.problem.fields.field import Field
from distrel.problem.fields.table import read_terms
from distrel.problem.space import Space
from distrel.results.predictions import Predictions


def read_points(points: Any, predictions: Predictions) -> Floats:
    """With a column for each of the model's `inputs`. Other columns are ignored."""
    space, inputs, taken = (
        predictions.campaign.space,
        predictions.inputs,
        predictions.campaign.taken,
    )
    constants = {n: x for n, x in predictions.job.constants.items() if n in (taken or ())}
    fields = [field for field in space.fields if field.terms[0] in inputs]
    numbers = [name for name in inputs if not any(name in field.terms for field in fields)]
    if isinstance(points, str | os.PathLike):
        path = Path(points).expanduser()
        table = read_table(path, [*numbers, *(entry_heading(field.name, 0) for field in fields)])
        wanted = [*numbers, *(name for name in constants if name in table.header)]
        known = {name: read_column(table, space, name) for name in wanted}
        places = [f"{path}: line {line}" for line in table.lines]
    else:
        given = _by_name(points, inputs, [*numbers, *(field.name for field in fields)])
        given = {**given} | {
            n: _indices(space, n, np.ravel(np.array(given[n], object)).tolist())
            for n in numbers
            if n in space.labels
        }
        known, table = _from_python(given, [*numbers, *constants], fields)
        places = []
    for name, column in known.items():
        wrong = ~np.isclose(column, constants[name]) if name in constants else ~np.isfinite(column)
        for row in np.flatnonzero(wrong):
            place = places[row] if places else f"points: row {row}"
            raise InputError(
                f"{place} has another {name} than {constants[name]:g}, which every simulation "
                f"had. To predict over {name}, run a [sweep] over it."
                if name in constants
                else f"{place} has no finite value for '{name}'. Fill it in, or remove it."
            )
    for field in fields:
        known |= read_terms(table, field, {**predictions.job.constants, **known})
    x = np.column_stack([known[name] for name in inputs])
    if not len(x):
        raise InputError("there are no points to predict at. Add a row for each.")
    return x


def read_column(table: Table, space: Space, name: str) -> Floats:
    """Of a variable or a constant. A categorical variable gives the indices of its labels."""
    if name in space.labels:
        with about(table.path):
            return _indices(space, name, table.texts(name))
    unit = space.marginals[space.names.index(name)].unit if name in space.names else ""
    return table.numbers(name, unit)


def _indices(space: Space, name: str, values: Sequence[object]) -> Floats:
    column = space.inputs.column(name, values)
    for row in np.flatnonzero(np.isnan(column)).tolist():
        hint = one_of(str(values[row]), list(map(str, space.labels[name])))
        raise InputError(f"{name} has no value {values[row]!r:.60}.{hint}")
    return column


def _by_name(points: Any, inputs: Sequence[str], needed: Sequence[str]) -> Mapping[str, Any]:
    if hasattr(points, "columns"):  # A data frame.
        points = {name: points[name] for name in points.columns}
    elif isinstance(points, list | tuple) and points and isinstance(points[0], Mapping):
        points = {name: [row.get(name, np.nan) for row in points] for name in points[0]}
    elif isinstance(points, list | tuple | np.ndarray) and list(needed) == list(inputs):
        rows = np.atleast_2d(_numbers(points, "the array"))
        points = rows.shape[1:] == (len(inputs),) and dict(zip(inputs, rows.T, strict=True))
    if not isinstance(points, Mapping) or not points.keys() >= set(needed):
        raise InputError(
            f"points: give values for each of {', '.join(needed)}: in a dict by name, a data "
            "frame, a CSV file, or an array with these columns."
        )
    return points


def _from_python(
    given: Mapping[str, Any], names: Sequence[str], fields: Sequence[Field]
) -> tuple[dict[str, Floats], Table]:
    """The numbers by name, and the fields as a file would hold them. One value serves for all."""
    known = {name: _numbers(given[name], name).ravel() for name in names if name in given}
    arrays = {f.name: np.atleast_2d(_numbers(given[f.name], f.name)) for f in fields}
    counts = {len(values) for values in (known | arrays).values()}
    if len(counts - {1}) > 1:
        raise InputError(f"points: the inputs have {sorted(counts)} values. Give each as many.")
    count = max(counts - {1}, default=1)
    header = [entry_heading(n, i) for n, values in arrays.items() for i in range(values.shape[1])]
    cells = np.hstack([np.empty((count, 0)), *(a + np.zeros((count, 1)) for a in arrays.values())])
    rows = [(i, list(map(repr, row))) for i, row in enumerate(cells.tolist() if fields else ())]
    known = {name: np.broadcast_to(values, count) for name, values in known.items()}
    return known, Table(Path("points"), ",", header, rows, ())


def _numbers(values: Any, name: str) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"points: {name} must hold numbers, not {values!r:.60}.") from None
