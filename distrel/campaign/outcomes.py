"""From what the model returned to rows of the campaign, and back to words when it failed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from distrel.arrays import Floats, Mask
from distrel.errors import DistrelError
from distrel.job.job import Job
from distrel.methods import method_type
from distrel.problem.inputs import Inputs
from distrel.results.result import describe_point
from distrel.simulation.outcome import Outcome
from distrel.storage.columns import repeated
from distrel.storage.evaluations import Names, Records, Status


def name_columns(job: Job, lengths: Mapping[str, int], reused: int = 0) -> Names:
    """For a model whose outputs have these lengths."""
    system = job.system(list(lengths))
    numbers = tuple(name for name, length in lengths.items() if length == 1)
    arrays = {name: length for name, length in lengths.items() if length > 1}
    kept = None
    if method_type(job.method.name).bulk:
        arrays = {name: length for name, length in arrays.items() if name in job.needed_outputs}
        if arrays:
            kept = max(int(job.run.disk_budget // (8 * sum(arrays.values()))), reused)
    return Names(tuple(job.space.names), numbers, system.names, system.cut_sets, arrays, kept)


def first_lengths(job: Job, worked: Sequence[Outcome]) -> dict[str, int]:
    """The outputs of the first results. Where these differ, the usual length wins."""
    lengths = dict.fromkeys(worked[0].names, 1)
    lengths |= {name: values.shape[1] for name, values in worked[0].arrays.items()}
    for name in lengths.keys() & set(job.needed_outputs):
        seen = np.concatenate([np.delete(o.lengths(name), list(o.failures)) for o in worked])
        # In a tie the longest, since a run that ends early is the usual cause.
        lengths[name] = max(zip(*np.unique_counts(seen)[::-1], strict=True))[1].item()
    return lengths | job.model.settings.lengths


def completed(job: Job, names: Names, pending: Records, outcome: Outcome) -> Records:
    """The rows `pending` with their results."""
    count = len(pending)
    unseen = [name for name in outcome.names if name not in names.outputs]
    if unseen and not job.limit_states.expressions and outcome.has_results:
        raise DistrelError(
            f"The model gave the output {', '.join(unseen)}, which earlier evaluations lack. Each "
            "output is a limit state, so every evaluation needs them all. Start a new campaign "
            "with a [limit_states] table that names the outputs that matter."
        )
    # An output that no limit state uses is kept if it is there, and is not missed if it is not.
    needed = {n: length for n, length in names.lengths.items() if n in job.needed_outputs}
    needed = needed or dict.fromkeys(names.outputs, 1)
    status = np.full(count, Status.OK, np.uint8)
    cause = repeated("", count)
    for row, failure in outcome.failures_given(needed).items():
        status[row], cause[row] = Status.FAILED, _storable(str(failure))
    rows = replace(
        pending,
        status=status,
        cause=cause,
        worker=repeated(_storable(outcome.worker), count),
        attempts=np.full(count, outcome.attempts),
        started=np.full(count, outcome.started),
        ended=np.full(count, outcome.ended),
    )
    return with_values(job, names, rows, outcome.outputs)


def with_values(job: Job, names: Names, rows: Records, given: Mapping[str, Floats]) -> Records:
    """`rows` with the outputs `given`, and the limit states that follow from them."""
    status, cause, valued = rows.status.copy(), rows.cause.copy(), rows.has_outputs
    fitted = {n: _fitted(given.get(n), length, valued) for n, length in names.lengths.items()}
    outputs = np.hstack([rows.x[:, :0], *(fitted[name] for name in names.outputs)])
    arrays = {name: fitted[name] for name in names.arrays}
    g = np.full((len(rows), len(names.limit_states)), np.nan)
    if valued.any():
        g = job.limit_values(rows.x, dict(zip(names.outputs, outputs.T, strict=True)) | arrays)
        cause[status == Status.UNDEFINED] = ""
        status[valued] = Status.OK
        for column, name in enumerate(names.limit_states):
            undefined = valued & ~np.isfinite(g[:, column])
            status[undefined] = Status.UNDEFINED
            cause[undefined] = f"nan: the limit state {name} is not a finite number here"
        g[status != Status.OK] = np.nan
    return replace(rows, status=status, cause=cause, outputs=outputs, g=g, arrays=arrays)


def _fitted(values: Floats | None, length: int, valued: Mask) -> Floats:
    """(points, length), with NaN in the rows that have no result or one of another length."""
    fitted = np.full((len(valued), length), np.nan)
    if values is not None and len(valued):
        values = values.reshape(len(valued), -1)
        if values.shape[1] >= length:
            fits = valued & np.isnan(values[:, length:]).all(axis=1)
            fitted[fits] = values[fits, :length]
    return fitted


def first_failure(records: Records, inputs: Inputs) -> str:
    """The first failed point, in full precision so that it can be tried by hand, and its cause."""
    row = int(np.argmax(records.failed))
    where = describe_point(inputs.written(records.x[row]), digits=17)
    where += f", seed = {records.seed[row]}" if records.seed[row] else ""
    return f"point {records.point[row]} ({where}):\n{records.cause[row]}"


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
