"""The points at which a user wants predictions: from a file, or from Python."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distrel.arrays import Floats
from distrel.errors import InputError
from distrel.files.cells import named_columns
from distrel.files.layout import columns_named
from distrel.files.table import Table, entry_heading, read_table
from distrel.problem.fields.table import read_inputs, summaries_of
from distrel.problem.space import Space
from distrel.results.predictions import Predictions


def read_points(points: Any, predictions: Predictions) -> tuple[Floats, Table]:
    """With a column for each of the model's `inputs`, and the table that they are from."""
    campaign, inputs, job = predictions.campaign, predictions.inputs, predictions.job
    constants = {n: x for n, x in job.constants.items() if n in (campaign.taken or ())}
    fields = [field for field in campaign.space.fields if field.terms[0] in inputs]
    numbers = [name for name in inputs if not any(name in field.terms for field in fields)]
    names = [*campaign.space.names, *job.constants]
    if isinstance(points, str | os.PathLike):
        source: Any = Path(points).expanduser()
    else:
        source = _from_python(points, numbers, [field.name for field in fields], names)
    table = read_table(source, [*numbers, *(entry_heading(field.name, 0) for field in fields)])
    table = replace(table, names=names)
    if not len(table):
        raise InputError("there are no points to predict at. Add a row for each.")
    for name, value in constants.items():
        for row in np.flatnonzero(~np.isclose(table.numbers(name), value)) if name in table else ():
            raise InputError(
                f"{table.place(row)} has another {name} than {value:g}, which every simulation "
                f"had. To predict over {name}, run a [sweep] over it."
            )
    known = read_inputs(table, campaign.space, inputs, job.constants)
    return np.column_stack([known[name] for name in inputs]), table


def summaries_among(table: Table, space: Space) -> str | None:
    """A warning on rows that seem to sum up the others. They are predicted like any other."""
    if rows := summaries_of(table, space, [name for name in space.names if name in table])[0]:
        lines = table.spans([table.lines[row] for row in rows])
        return f"{table.path}: taken for a point, but perhaps a summary of the others: {lines}."
    return None


def _from_python(
    points: Any, numbers: Sequence[str], fields: Sequence[str], names: Sequence[str]
) -> dict[str, Any]:
    """The columns as a file would hold them. One value serves for all points."""
    given = named_columns(points)
    if given is None and isinstance(points, list | tuple | np.ndarray) and not fields:
        rows = np.atleast_2d(points if isinstance(points, np.ndarray) else np.array(points, object))
        given = dict(zip(numbers, rows.T, strict=True)) if rows.shape[1:] == (len(numbers),) else {}
    columns: dict[str, Any] = {}
    for key, values in (given or {}).items():
        if key in fields:
            entries = np.atleast_2d(np.array(list(values), object)).T
            columns |= {entry_heading(key, i): entry for i, entry in enumerate(entries)}
        else:
            columns[str(key).strip()] = np.ravel(values)
    header, needed = list(columns), [*numbers, *(entry_heading(name, 0) for name in fields)]
    found = [columns_named(header, name, names) for name in needed]
    if not all(found):
        raise InputError(
            f"points: give values for each of {', '.join([*numbers, *fields])}: in a dict by name, "
            "a data frame, a file, or an array with these columns."
        )
    found += [columns_named(header, name, names) for name in names if name not in numbers]
    counts = {len(columns[header[i]]) for indices in found for i in indices}
    if len(counts - {1}) > 1:
        raise InputError(f"points: the inputs have {sorted(counts)} values. Give each as many.")
    count = max(counts - {1}, default=1)
    return {n: np.broadcast_to(v, count) for n, v in columns.items() if len(v) in (1, count)}
