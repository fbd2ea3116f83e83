"""`[method] reuse`: earlier campaigns and CSV tables, as a new campaign's rows and first memory."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from distrel.arrays import Floats, Integers, Json, Mask
from distrel.campaign.changes import model_differences
from distrel.campaign.checks.suspects import mixed_up_points, suspect_points
from distrel.campaign.outcomes import name_columns, with_values
from distrel.campaign.reuse import columns
from distrel.errors import InputError, about
from distrel.files.table import entry_heading, read_table
from distrel.job.job import Job
from distrel.job.tables import MOST_CALLS
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.fields.table import read_inputs
from distrel.problem.inputs import Inputs
from distrel.problem.space import Space
from distrel.results.export import CONSTANT_PREFIX
from distrel.results.view import Campaign
from distrel.simulation.outcome import timed_out
from distrel.storage.campaign import Store
from distrel.storage.durable import DamageError
from distrel.storage.evaluations import Names, Records, Status

FARTHEST = 12.0
"""In standard deviations. A point beyond this says nothing about any Pf that can be computed."""
NUDGE = 1e-5
"""How far a point on a bound may be moved, as a share of its distance from the median."""
_CONSTANTS_TRIED = 200
LAST_ASK = "last_ask"
"""The seed and the round whose random numbers gave a verdict. With them it is reached again."""
_NEAR = (0.5, 0.15)
"""A point stands in for another within this distance, plus this share of its radius."""


@dataclass(frozen=True)
class Earlier:
    """The simulations of one source."""

    path: Path
    x: Floats
    outputs: dict[str, Floats]
    failed: Mask
    seed: Integers

    @property
    def lengths(self) -> dict[str, int]:
        return {name: math.prod(values.shape[1:]) for name, values in self.outputs.items()}


def gather(
    job: Job, accept_changes: bool, accounts: list[str] | None = None
) -> tuple[Names, Records | None, list[str]]:
    """The columns and rows that the job's campaign starts with, and warnings.

    `accounts` gains what became of the rows and columns of each table.
    """
    notes: list[str] = []
    nothing = Names(tuple(job.space.names)), None, notes
    if not job.method.reuse:
        return nothing
    with about(f"{job.source}: method.reuse" if job.source else "method.reuse"):
        sources = [
            _from_campaign(path, job, accept_changes, notes)
            if path.is_dir()
            else _from_table(path, job, notes, [] if accounts is None else accounts)
            for path in job.method.reuse
        ]
        count = sum(len(source.x) for source in sources)
        names = name_columns(job, _shared_outputs(job, sources), count)
        rows = Records.join([_rows(source, job, names, notes) for source in sources])
        rows = _distinct(rows, job.stochastic)
        if len(rows) > MOST_CALLS:
            raise _too_many()
    if not rows.ok.any():
        notes.append("None of the earlier evaluations could be reused.")
        return nothing
    return names, replace(rows, point=np.arange(len(rows))), notes


def _distinct(rows: Records, stochastic: bool) -> Records:
    """Of equal runs the first stays, unless a later one succeeded where it failed.

    Stochastic runs at one point are told apart by their seeds, or else by their results.
    """
    runs, order = rows.seeded_x, np.argsort(rows.failed, kind="stable")
    if stochastic:
        runs = np.hstack([runs, np.nan_to_num(rows.g) * (rows.seed == 0)[:, None]])
    return rows.take(np.sort(order[np.unique(runs[order], axis=0, return_index=True)[1]]))


def _shared_outputs(job: Job, sources: Sequence[Earlier]) -> dict[str, int]:
    """The outputs that all sources have, with their lengths."""
    first = sources[0].lengths | job.model.settings.lengths
    for source in sources:
        if not job.limit_states.expressions and source.lengths != dict.fromkeys(first, 1):
            raise InputError(
                f"{source.path} has other outputs than the rest, or arrays. Leave it out, or name "
                "the outputs that matter in [limit_states]."
            )
        for name, length in source.lengths.items():
            if name in job.needed_outputs and length != first.get(name, length):
                raise InputError(
                    f"{source.path}: the output {name} has length {length}, where "
                    f"{first[name]} is expected. Leave it out."
                )
    return {n: size for n, size in first.items() if all(s.lengths.get(n) == size for s in sources)}


def _rows(source: Earlier, job: Job, names: Names, notes: list[str]) -> Records:
    count = len(source.x)
    with np.errstate(all="ignore"):
        u = job.space.to_standard(source.x)
    unknown = np.full(count, np.nan)
    rows = Records(
        point=np.arange(count),
        round=np.zeros(count, int),
        status=np.where(source.failed, Status.FAILED, Status.OK),
        u=u,
        x=source.x,
        outputs=np.empty((count, 0)),
        g=np.empty((count, 0)),
        cause=np.array(["", f"reused: it failed in {source.path.name}"], object)[1 * source.failed],
        worker=np.full(count, "", object),
        attempts=np.zeros(count, int),
        started=unknown,
        ended=unknown,
        seed=source.seed * job.stochastic,
    )
    within = (np.abs(u) <= FARTHEST).all(axis=1)
    if not within.all():
        notes.append(
            f"{np.count_nonzero(~within)} of the {count} points of {source.path.name} lie outside "
            "the range of this job's variables, and were not reused."
        )
    for name in set(job.needed_outputs) & source.outputs.keys():
        # It was not needed then, so these points were allowed to go without it.
        within &= source.failed | ~np.isnan(source.outputs[name].reshape(count, -1)).all(axis=1)
    rows = with_values(job, names, rows, source.outputs)
    return rows.take(within & (rows.ok | (job.model.settings.on_error != "stop")))


def _from_campaign(path: Path, job: Job, accept_changes: bool, notes: list[str]) -> Earlier:
    store = Store(path)
    names = store.marker.names
    for name in job.space.fields_unlike(Space.restore(store.header.space)):
        if name in job.model.taken:
            raise InputError(f"{path} defines the field {name} in another way. Do not reuse it.")
    old = Job.restore(store.header.job)
    # A constant that only one of the two varies is a column there, and one value in the other.
    varied = [set(each.question.names if each.question else ()) for each in (old, job)]
    held = {name: old.constants[name] for name in varied[1] if name in old.constants}
    fixed = {name: job.constants[name] for name in varied[0] if name in job.model.constants}
    either = {*held, *fixed}
    beside_the_model = {*job.space.names, *job.constants} - {*_model_inputs(job), *job.model.taken}
    if odd := sorted((set(names.variables) ^ set(job.space.names)) - beside_the_model - either):
        raise InputError(
            f"{odd[0]} is random in only one of {path} and this job. Evaluations can be reused "
            "only if the model takes the same random variables."
        )
    if changes := model_differences(store, job, accept_changes, [f"constant {n}" for n in either]):
        if not accept_changes:
            raise InputError(
                f"{path} ran a different model: {', '.join(changes)}. If that cannot alter any "
                "result, add --accept-changes. Otherwise do not reuse it."
            )
        notes.append(f"{path.name} was reused, on the user's word, though {', '.join(changes)}.")
    if len(suspect := np.union1d(suspect_points(job, store), mixed_up_points(job, store))):
        notes.append(f"{len(suspect)} suspect runs of {path.name} were not reused.")
    table = store.table
    parts, values = [table.empty()], [table.outputs(table.empty())]
    damage: list[Exception] = []
    for chunk in table.read(on_damage=damage.append, details=False):
        # A failure says nothing about a model that has since been mended, or given more time.
        stands = ~_ran_short_of_time(store, chunk, job.model.settings.timeout) & (not changes)
        kept = chunk.take(chunk.has_outputs | (chunk.finished & stands))
        kept = kept.take(~np.isin(kept.point, suspect))
        if sum(map(len, parts)) + len(kept) > MOST_CALLS:
            raise _too_many()
        for rows, outputs in table.intact(kept, damage.append):
            parts.append(rows)
            values.append(outputs)
        if not table.keeps_arrays(kept.point).all():
            notes.append(f"{path.name} has the arrays of only its first points, which were reused.")
            break
    notes += [f"Not reused: {error.__cause__}." for error in damage]
    rows = Records.join(parts)
    if not rows.has_outputs.any():
        raise InputError(f"{path} holds no finished evaluation. Leave it out.")
    known = dict(zip(names.variables, rows.x.T, strict=True))
    for name in known.keys() & {*old.space.labels, *job.space.labels}:  # Each has its own indices.
        written = (old.space.inputs.written(point)[name] for point in rows.x)
        known[name] = job.space.inputs.column(name, written)
    known |= {name: np.full(len(rows), value) for name, value in held.items()}
    x, fits = _completed(job, known, path, notes), _run_with(fixed, known, path, notes)
    outputs = {name: np.concatenate([part[name] for part in values]) for name in names.lengths}
    outputs = {name: values[fits] for name, values in outputs.items()}
    return Earlier(path, x[fits], outputs, ~rows.has_outputs[fits], rows.seed[fits])


def _run_with(
    constants: Mapping[str, float], known: Mapping[str, Floats], path: Path, notes: list[str]
) -> Mask | slice:
    """The points of a sweep or a design that have this job's constants."""
    if not constants:
        return slice(None)
    fits: Mask = np.all([np.isclose(known[n], x, 1e-12, 0) for n, x in constants.items()], axis=0)
    values = ", ".join(f"{name} = {value:g}" for name, value in constants.items())
    table = ", ".join(f"{name} = [{value:g}]" for name, value in constants.items())
    fix = f"To learn from all its points, add a [sweep] with {table}."
    if not fits.any():
        raise InputError(f"{path} has no point with {values}, as this job has. {fix}")
    notes.append(f"Only the {fits.sum()} points of {path.name} with {values} were reused. {fix}")
    return fits


def _ran_short_of_time(store: Store, chunk: Records, timeout: float | None) -> Mask:
    """The points that were killed at another timeout than this one."""
    causes = chunk.cause
    if chunk.failed.any():
        with suppress(DamageError):
            causes = next(store.table.read(int(chunk.point[0]))).cause
    same = timed_out(timeout or math.inf).message
    return np.array([cause.startswith("timeout:") and same not in cause for cause in causes], bool)


def _from_table(path: Path, job: Job, notes: list[str], accounts: list[str]) -> Earlier:
    space = job.space
    fields = [field for field in space.fields if field.terms[0] in _model_inputs(job)]
    terms = {term for field in fields for term in field.terms}
    needed = [name for name in _model_inputs(job) if name not in terms]
    entries = [entry_heading(field.name, 0) for field in fields]
    table = read_table(path, [*needed, *entries], most=MOST_CALLS)
    table = replace(table, names=[*space.names, *space.derived, *job.constants, *entries])
    table = columns.without_summaries(table, space, [*needed, *entries], notes)
    others = [name for name in space.inputs.names if name in space.names and name in table]
    known = read_inputs(table, space, {*_model_inputs(job), *others}, job.constants)
    x = _completed(job, known, path, notes)
    columns.require_same_formulas(table, job, x)
    for name, value in job.model.constants.items():
        heading = CONSTANT_PREFIX + name if CONSTANT_PREFIX + name in table else name
        if heading in table:
            for row in np.flatnonzero(np.abs(table.numbers(heading) - value) > 1e-6 * abs(value)):
                raise InputError(
                    f"{table.place(row)} was not run with {name} = {value:g}, this job's "
                    "constant. Remove the line."
                )
        else:
            notes.append(
                f"{path.name} has no column {name}, a constant that the model takes. Its rows are "
                f"taken to have been run with {name} = {value:g}. If not, do not reuse them."
            )
    outputs = {name: columns.read_output(table, name) for name in columns.output_names(table, job)}
    failed = np.asarray(np.isnan(np.column_stack([x[:, 0], *outputs.values()])).any(axis=1))
    columns.refuse_marked_runs(table, failed)
    if failed.any():
        notes.append(
            f"{np.count_nonzero(failed)} of the {len(x)} rows of {path.name} have no result, "
            "and count as failed simulations."
        )
    seeds = columns.read_seeds(table, job, outputs)
    accounts.append(table.account().replace(str(path.parent / " ")[:-1], "", 1))
    return Earlier(path, x, outputs, failed, seeds)


def _model_inputs(job: Job) -> list[str]:
    """The random variables on which a simulation's outputs depend."""
    return [name for name in job.space.names if name in job.model.taken] or list(job.space.names)


def _completed(job: Job, known: Mapping[str, Floats], path: Path, notes: list[str]) -> Floats:
    """The points, with values drawn for the variables that only the limit states use.

    A simulation holds for any value of those. One value for all would hide their effect.
    """
    space, count = job.space, len(next(iter(known.values())))
    marginals = dict(zip(space.names, space.marginals, strict=True))
    given = {
        name: _off_the_bounds(known[name], m) for name, m in marginals.items() if name in known
    }
    for name in Inputs(tuple(n for n in space.names if n not in known), space.fields).names:
        notes.append(f"{path.name} has no {name}, which the model does not take. It was drawn.")
    rng = np.random.default_rng(0)
    u = rng.standard_normal((count, space.dimension))
    if not job.question or known.keys() >= set(job.question.names):
        return space.completed(given, u)
    # Distributions may follow these constants, so each point gets those that make it likeliest.
    spread = job.question.spread(rng.random((_CONSTANTS_TRIED, len(job.question.names))))
    choices = (dict(zip(job.question.names, values, strict=True)) for values in spread)
    tried = np.array([space.completed(choice | given, u) for choice in choices])
    with np.errstate(all="ignore"):
        scores = np.array([space.to_standard(x) for x in tried])[..., : -spread.shape[1]]
    likeliest = np.nan_to_num(scores**2, nan=np.inf).sum(axis=2).argmin(axis=0)
    return np.asarray(tried[likeliest, range(count)])


def _off_the_bounds(x: Floats, marginal: Marginal) -> Floats:
    """A factorial design puts points on the bounds, which lie at infinity in standard space."""
    at_infinity = np.isinf(marginal.to_standard(x))
    for bound, side in zip(marginal.support, (-1, 1), strict=True):
        inside = marginal.to_physical(side * np.arange(5.0, 9.0))
        step = NUDGE * abs(inside[0] - marginal.to_physical(0.0))
        if len(close := inside[np.abs(inside - bound) < step]):
            x = np.where(at_infinity & (np.abs(x - bound) < step), close[0], x)
    return x


def _too_many() -> InputError:
    return InputError(
        f"there are more than {MOST_CALLS} earlier evaluations, the most that a campaign can "
        "start from. Reuse a CSV table of those nearest to failure."
    )


def inherited_memory(job: Job, reused: Records | None) -> Json:
    """The method's first memory. The very same question takes over all that was remembered.

    A converged campaign has searched its standard normal space for other failure modes. It vouches
    for this one if the reused points lie here much as its own lay there.
    """
    vouched = []
    for path in job.method.reuse if reused and job.method.name == "auto" else ():
        if not path.is_dir() or (old := Campaign(path)).state != "converged":
            continue
        result, chunks = old.result, list(old.chunks(on_damage=lambda _: None))
        cases = [result.pf, *(point["pf"] for point in result.sweep or ())]
        if before := result.prior or (result.life and {"life": result.life}):
            # It has searched in its last period, as that was without the observations.
            cases = [(before["life"][-1]["period"] if before["life"] else before)["pf"]]
        if result.method != "auto" or not any(cases) or not chunks or reused is None:
            continue
        rows, memory = Records.join(chunks), {"vouched": min(filter(None, cases))}
        if _is_same(job, reused, old, rows):
            last_ask = {LAST_ASK: [result.seed, result.rounds]}
            return {**last_ask, **json.loads(Store(path).marker.memory), **memory}
        vouched += [memory] * _lie_alike(job, reused, old, rows)
    return min(vouched, key=lambda memory: memory["vouched"], default={})


def _is_same(job: Job, reused: Records, old: Campaign, rows: Records) -> bool:
    terms = [question and question.terms for question in (job.question, old.question)]
    return (
        terms[0] == terms[1]
        and job.space.definitions() == old.space.definitions()
        and job.limit_states.arrangement == Job.restore(old.job).limit_states.arrangement
        and np.array_equal(reused.x, rows.x)
        and np.array_equal(reused.g, rows.g, equal_nan=True)
    )


def _lie_alike(job: Job, reused: Records, old: Campaign, rows: Records) -> bool:
    names = job.space.names
    searched = [name for name in names if name in job.model.taken] or list(names)
    searched += job.question.names if job.question else ()
    if not set(searched) <= set(old.variables):
        return False
    here = reused.u[:, [names.index(name) for name in searched]]
    there = rows.u[:, [old.variables.index(name) for name in searched]]
    gaps = cdist(there, here, "chebyshev").min(axis=1)
    return bool((gaps <= _NEAR[0] + _NEAR[1] * np.abs(there).max(axis=1)).all())
