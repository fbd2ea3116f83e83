"""What a campaign says of points that it has not simulated: its surrogate, and its outputs."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from distrel.analyses.prediction import ArrayModel, Domain, Forecast, NumberModel
from distrel.arrays import Floats, Mask
from distrel.errors import InputError
from distrel.files.cells import named_columns
from distrel.files.layout import columns_named
from distrel.files.table import Table, entry_heading, read_table, write_table
from distrel.job.job import Job
from distrel.problem.fields.table import read_inputs, summaries_of
from distrel.problem.space import Space
from distrel.results.export import OUTPUT_PREFIX
from distrel.results.view import Campaign
from distrel.storage.evaluations import Records
from distrel.surrogate.margins import Surrogate

_MOST_READ = 3000
_FEWEST = 5
_BLOCK_NUMBERS = 2_000_000


class Predictions:
    """Points `x` have a column for each of `inputs`. A model is trained when it is first asked."""

    def __init__(self, campaign: Campaign, points: Records | None = None) -> None:
        """`points` are some of the campaign's, if they have been read already."""
        self.campaign, self.job = campaign, Job.restore(campaign.job)
        self.columns = _input_columns(campaign, self.job)
        self.inputs = [campaign.variables[i] for i in self.columns]
        points = _some_points(campaign) if points is None else points
        if campaign.arrays:
            points = points.take(campaign.keeps_arrays(points))
        if points.has_outputs.sum() < _FEWEST:
            raise _too_few(campaign)
        self._domain = Domain(points.x[:, self.columns], ~points.has_outputs)
        if len(self._domain.rows) < _FEWEST:
            raise _too_few(campaign)
        self.points = points.take(self._domain.rows)
        self.simulated = campaign.output_values(self.points) or dict(
            zip(campaign.limit_states, self.points.g.T, strict=True)
        )
        """By output. A job without a model has its limit states in their place."""
        self._model = cache(self._trained)

    def of(self, name: str, x: Floats) -> Forecast:
        """NaN for an output that the model has too seldom given."""
        if (model := self._model(name)) is None:
            return Forecast(*np.full((3, len(x), *self.simulated[name].shape[1:]), np.nan))
        return model(self._domain.places(x))

    def together(self, names: Sequence[str], x: Floats) -> dict[str, Forecast]:
        """Of outputs that are numbers. They share one kernel, which is rougher and far quicker."""
        apart = {n: self.of(n, x) for n in names if not np.isfinite(self.simulated[n]).all()}
        if not (names := [name for name in names if name not in apart]):
            return apart
        y = np.column_stack([self.simulated[name] for name in names])
        logged = y.min(axis=0) > np.abs(y).max(axis=0) / 100  # Most such outputs are power laws.
        y[:, logged] = np.log(y[:, logged])
        scale = y.std(axis=0) + 1e-9 * np.abs(y).max(axis=0) + 1e-300
        found = ArrayModel(self._domain.known, y / scale)(self._domain.places(x))
        ends = scale * np.array([found.value, found.lower, found.upper])
        ends[..., logged] = np.exp(np.minimum(ends[..., logged], 100))
        return apart | {name: Forecast(*ends[..., i]) for i, name in enumerate(names)}

    def outside(self, x: Floats) -> Mask:
        return self._domain.outside(x)

    def table(self, x: Floats) -> dict[str, Floats | Mask]:
        columns: dict[str, Floats | Mask] = {}
        for name in self.simulated:
            found = self.of(name, x)
            name = OUTPUT_PREFIX + name if name in (*self.inputs, "outside") else name
            columns |= {name: found.value, f"{name}_lower": found.lower}
            columns[f"{name}_upper"] = found.upper
        return columns | {"outside": self.outside(x)}

    def blocks(self, count: int) -> Iterator[slice]:
        """So many points, in parts whose outputs fit the memory."""
        size = max(_BLOCK_NUMBERS // sum(values[0].size for values in self.simulated.values()), 1)
        return (slice(start, start + size) for start in range(0, count, size))

    def write_csv(self, x: Floats, stream: TextIO) -> None:
        def rows() -> Iterator[list[object]]:
            for block in self.blocks(len(x)):
                *values, outside = self.table(x[block]).values()
                for row, mark in zip(np.column_stack([x[block], *values]), outside, strict=True):
                    cells = row.tolist()
                    for i, name in enumerate(self.inputs):
                        if labels := self.job.space.labels.get(name):
                            cells[i] = labels[int(cells[i])]
                    yield [*cells, int(mark)]

        write_table(stream, [*self.inputs, *_headings(self.table(x[:1]))], rows())

    def _trained(self, name: str) -> NumberModel | ArrayModel | None:
        values = self.simulated[name]
        given = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if given.sum() < _FEWEST:
            return None
        kind = NumberModel if values.ndim == 1 else ArrayModel
        return kind(self._domain.places(self.points.x[given][:, self.columns]), values[given])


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


def stored_surrogate(campaign: Campaign, points: Records) -> Surrogate:
    """What the last estimate rested on, if it rested on one, rebuilt on the finished `points`."""
    description, system = campaign.surrogate, campaign.system
    assert description and system
    states = Job.restore(campaign.job).limit_states if "plan" in description else None
    outputs = campaign.output_values(points) if states else {}
    return Surrogate.rebuild(
        description, campaign.space, system, points.u, points.g, states, outputs
    )


def design_points(campaign: Campaign, space: Space) -> Floats:
    """In standard normal space, (regions, variables), the largest share first."""
    points = [region["design_point"] for region in campaign.result.regions]
    columns = [space.inputs.column(name, (at[name] for at in points)) for name in space.names]
    u = space.to_standard(np.column_stack(columns))
    return np.asarray(u[np.isfinite(u).all(axis=1)])


def _input_columns(campaign: Campaign, job: Job) -> list[int]:
    """What the model takes, or without one the limit states. All, if the campaign does not say."""
    used = (name for rule in job.limit_states.expressions.values() for name in rule.names)
    taken = () if campaign.taken is None else campaign.taken or campaign.space.inputs.behind(used)
    columns = [i for i, name in enumerate(campaign.variables) if name in taken]
    return columns or list(range(len(campaign.variables)))


def _some_points(campaign: Campaign) -> Records:
    """Of a flood only the first points keep their arrays. Otherwise they come from all of it."""
    stride = 1 if campaign.arrays else campaign.stride(_MOST_READ)
    parts: list[Records] = []
    for chunk in campaign.chunks():
        parts.append(chunk.take(chunk.point % stride == 0))
        if campaign.arrays and sum(map(len, parts)) >= _MOST_READ:
            break
    if not parts:
        raise _too_few(campaign)
    return Records.join(parts)


def _headings(columns: Mapping[str, Floats | Mask]) -> Iterator[str]:
    for name, values in columns.items():
        entries = range(values.shape[1]) if values.ndim == 2 else ()
        yield from [entry_heading(name, index) for index in entries] or [name]


def _too_few(campaign: Campaign) -> InputError:
    return InputError(
        f"{campaign.path}: fewer than {_FEWEST} distinct simulations have given a result, which is "
        "too few to predict from. Let the campaign run on."
    )
