"""What the columns of a table of earlier runs say, beside their inputs."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from distrel.arrays import Floats, Integers, Mask
from distrel.errors import InputError
from distrel.files.samples import holds, marks_in
from distrel.files.summaries import refuse_placeholders, summary_doubt
from distrel.files.table import Table
from distrel.job.job import Job
from distrel.problem.fields.table import summaries_of
from distrel.problem.space import Space
from distrel.results.export import LIMIT_STATE_PREFIX, OUTPUT_PREFIX
from distrel.sampling.seeds import LARGEST
from distrel.simulation.outcome import SCALAR_OUTPUT, SEED
from distrel.simulation.python import callables

_VERDICT = re.compile(
    r"(.*[ _])?(status|state|converge\w*|success\w*|valid|ok|finished|completed?|crashed)\??"
    r"|(exit|return|error)[ _]?(code|flag)|ierr|rc",
    re.IGNORECASE,
)
_BAD_RUN = re.compile(
    r"(?!no error|0 error).*\b(diverge|crash|abort|time.?out|killed|invalid|error\b|singular"
    r"|(not?n?|un|failed to).?converge).*"
)


def without_summaries(table: Table, space: Space, names: Sequence[str], notes: list[str]) -> Table:
    summaries, doubtful = summaries_of(table, space, names)
    if summaries and doubtful:
        raise summary_doubt(table, doubtful[0])
    if summaries:
        lines = table.spans([table.lines[row] for row in summaries])
        notes.append(f"{table.path}: taken for a summary of the others, and not reused: {lines}.")
    return table.without(summaries, "summaries")


def refuse_marked_runs(table: Table, failed: Mask) -> None:
    """A column that was not read may say that a row's outputs are worthless."""
    if all(name in table.header for name in ("attempts", "worker", "cause")):
        return  # In an export, a failed run may have outputs that no limit state could use.
    for column, heading in enumerate(table.header[:200]):
        if column in table.read:
            continue
        marks = [m for m, lost in zip(marks_in(table, column), failed, strict=True) if not lost]
        unlike = 1 < len({*marks}) < 6 and not {"safe", "survived", "pass"} & {*marks}
        if any(map(_BAD_RUN.fullmatch, {*marks})) or (unlike and _VERDICT.fullmatch(heading)):
            raise InputError(
                f"{table.path}: {holds(heading, marks)}, in rows that have outputs. If some of "
                "those runs went wrong, blank their outputs, so that they count as failed "
                "simulations. If all the outputs hold, remove the column."
            )


def read_seeds(table: Table, job: Job, outputs: Mapping[str, Floats]) -> Integers:
    """0 where the table has none that distrel could have given."""
    heading = f"{SEED}_" if SEED in outputs else SEED
    if not (job.stochastic and heading in table):
        return np.zeros(len(table), int)
    seeds = table.numbers(heading)
    return np.where((seeds >= 1) & (seeds <= LARGEST), seeds, 0).astype(int)


def require_same_formulas(table: Table, job: Job, x: Floats) -> None:
    inputs = job.model.inputs
    for name in (name for name in inputs.derived if name in table):
        here = inputs.over(x, job.model.constants)[name]
        # A table may have rounded the formula's variables, as well as its result.
        allowed = 0.01 * (np.abs(here) + here.std())
        for row in np.flatnonzero(np.abs(table.numbers(name) - here) > allowed):
            raise InputError(
                f"{table.place(row)} was not run with {name} = {here[row]:g}, "
                "as this job's formula gives there. Do not reuse it."
            )


def read_output(table: Table, name: str) -> Floats:
    for heading in (OUTPUT_PREFIX + name, name):
        if (array := table.array(heading)) is not None:
            return array
        if heading in table:
            break
    refuse_placeholders(table, heading, values := table.numbers(heading))
    return values


def output_names(table: Table, job: Job) -> list[str]:
    """The model's first result shows if this has missed one, and ends the campaign if so."""
    model = job.model
    if job.limit_states.expressions:
        return list(job.needed_outputs)
    if model.output_names is not None:
        return list(model.output_names)
    exported = [h for h in table.header if h.startswith(LIMIT_STATE_PREFIX)]
    if exported:
        return [heading.removeprefix(LIMIT_STATE_PREFIX) for heading in exported]
    code = b"\n".join(source.content for source in model.sources.values())
    code += callables.describe(model.function) if callable(model.function) else b""
    text = code.decode(errors="replace")
    inputs = {*job.space.names, *job.space.derived, *job.constants, *[SEED] * job.stochastic}
    quoted = [h for h in table.header if h not in inputs and (f'"{h}"' in text or f"'{h}'" in text)]
    if SCALAR_OUTPUT in table and SCALAR_OUTPUT not in {*inputs, *quoted}:
        return [SCALAR_OUTPUT]
    if not quoted:
        raise InputError(
            f"{table.path}: no column is plainly an output of the model. Name the outputs in "
            f"[limit_states], or call the column '{SCALAR_OUTPUT}' if the model returns one number."
        )
    return quoted
