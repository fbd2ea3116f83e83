"""A campaign's evaluations as a CSV table, which `reuse` reads back exactly."""

from collections.abc import Callable, Iterator, Sequence
from typing import TextIO

import numpy as np

from distrel.arrays import Floats, Json
from distrel.files.settings import parse_number
from distrel.files.table import entry_heading, write_table
from distrel.storage.campaign import Header, Store
from distrel.storage.durable import OnDamage
from distrel.storage.evaluations import Records

LIMIT_STATE_PREFIX = "g:"
OUTPUT_PREFIX = "output:"
"""Only for an output that has the name of a variable."""
CONSTANT_PREFIX = "constant:"
"""Only for a constant that has the name of another column."""

Rows = Iterator[tuple[object, ...]]


def write_csv(store: Store, stream: TextIO, on_damage: OnDamage) -> None:
    """Constants and arrays come last, so that they move no other column."""
    names, constants = store.marker.names, _constants(store.header)
    derived = store.header.space.get("derived", {})

    def output(name: str) -> str:
        return OUTPUT_PREFIX + name if name in (*names.variables, *derived) else name

    values = [
        *names.variables,
        *map(output, names.outputs),
        *(LIMIT_STATE_PREFIX + name for name in names.limit_states),
    ]

    def free(name: str) -> str:
        return free(f"{name}_") if name in values or name in derived else name

    before = [*map(free, ("point", "round", "status"))]
    after = [*map(free, ("attempts", "worker", "started", "ended", "cause"))]
    after += [free("seed")] if store.header.stochastic else []
    taken = {*before, *values, *after}
    fixed = [CONSTANT_PREFIX + name if name in taken else name for name in constants]
    entries = [
        entry_heading(output(name), index)
        for name, length in names.arrays.items()
        for index in range(length)
    ]
    headings, computed = _computed(store.header)
    rows = _rows(store, lambda x: [*constants.values(), *computed(x)], on_damage)
    write_table(stream, [*before, *values, *after, *fixed, *headings, *entries], rows)


def write_sweep(points: Sequence[Json], stream: TextIO) -> None:
    """A point with only an upper bound has no `pf`, where a 0 would be taken for a number."""
    figures = ["pf", "beta", "lower", "upper"]
    names = [CONSTANT_PREFIX + name if name in figures else name for name in points[0]["at"]]
    rows = (
        [*p["at"].values(), p["pf"] or "", p["beta"], *(p["interval"] or ("", ""))] for p in points
    )
    write_table(stream, [*names, *figures], rows)


def _constants(header: Header) -> dict[str, float]:
    """Those that reached the model, without which its results mean nothing."""
    entries = header.job["tables"]["variables"]
    return {
        name: parse_number(entry)
        for name, entry in entries.items()
        if f"constant {name}" in header.model
    }


def _computed(header: Header) -> tuple[list[str], Callable[[Floats], list[float]]]:
    """The headings of the derived variables and the fields' values, and those at a point."""
    if not header.space.keys() & {"derived", "fields"}:
        return [], lambda x: []
    from distrel.problem.space import Space  # SciPy is slow to import.

    space = Space.restore(header.space)

    def values(x: Floats) -> list[float]:
        named = space.all_inputs.at(x, space.all_constants)
        entries = (value for field in space.fields for value in named[field.name].tolist())
        return [*(named[name] for name in space.derived), *entries]

    headings = (entry_heading(f.name, i) for f in space.fields for i in range(len(f)))
    return [*space.derived, *headings], values


def _rows(store: Store, inputs: Callable[[Floats], list[float]], on_damage: OnDamage) -> Rows:
    table = store.table
    for chunk in table.read(on_damage=on_damage):
        # Outputs that were first named after the campaign was opened have no columns here.
        shown = chunk.take(chunk.finished if table.names.limit_states else chunk.failed)
        for rows, outputs in table.intact(shown, on_damage):
            arrays = np.hstack([rows.x[:, :0], *(outputs[name] for name in table.arrays)])
            for cells, x, entries in zip(_cells(store, rows), rows.x, arrays, strict=True):
                yield (*cells, *inputs(x), *entries.tolist())
        # These lines end early: millions of them, filled up with commas, would be mostly that.
        rows = shown.take(~table.keeps_arrays(shown.point))
        for cells, x in zip(_cells(store, rows), rows.x, strict=True):
            yield (*cells, *inputs(x))


def _cells(store: Store, records: Records) -> Rows:
    labels = map(store.header.space.get("labels", {}).get, store.marker.names.variables)
    columns = [
        records.point,
        records.round,
        np.where(records.ok, "ok", "failed"),
        *(
            np.array(own, object)[x.astype(int)] if own else x
            for x, own in zip(records.x.T, labels, strict=True)
        ),
        *records.outputs.T,
        *records.g.T,
        records.attempts,
        records.worker,
        records.started,
        records.ended,
    ]
    causes = [cause.partition("\n")[0] for cause in records.cause]
    seeds = [[seed or "" for seed in records.seed.tolist()]] if store.header.stochastic else []
    return zip(*(column.tolist() for column in columns), causes, *seeds, strict=True)
