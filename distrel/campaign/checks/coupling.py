"""Signs that the model does not get what the job means it to: before it runs, and after.

An output that no input moves, or an input that moves no output, gives a confident and wrong Pf.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from distrel.arrays import Floats
from distrel.errors import Say
from distrel.job.job import Job
from distrel.notes import Note
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.summary import single_variables
from distrel.simulation.solver.formats import Formats
from distrel.storage.campaign import Writer
from distrel.storage.evaluations import Records

SAMPLED = 1e-6
"""A campaign can be expected to reach a tail of this probability."""
RENEWED = frozenset({"loading", "negative_values", "whole_number"})
"""The codes that go when the job is mended. What a format did to stored points stays true."""
FIRST_LOOK = 6
LAST_LOOK = 200
"""The first results are judged at this many, at twice as many, and so on."""
_SPARE_POINTS = 4
"""Beyond the terms of a polynomial, before its exact fit counts as evidence."""
_FREE_SHARE = 0.2
"""An input must vary by this share of its range apart from the others, to be judged."""
_RESOLVED = 1e-3
"""An output printed more coarsely than this share of its range proves nothing."""
_STILL = "has had the same value at every point so far"
_CODES = frozenset({"still_output", "still_solver_output", "idle_input", "idle_solver_input"})


def job_notes(job: Job) -> list[Note]:
    """All that can be doubted before the model runs. `check` and every result say it."""
    loading = [Note.of("loading", text=text) for text in job.warnings]
    return [*loading, *_negative_values(job), *_formats(job)]


def say(writer: Writer, warn: Say, notes: Iterable[Note], instead_of: Collection[str] = ()) -> None:
    """Put notes into every result from now on, and tell the user those that are new."""
    before = writer.header
    if (header := before.noting(notes, instead_of)) != before:
        writer.set_header(header)
        for text in header.notes:
            if text not in before.notes:
                warn(f"warning: {text}")


def _negative_values(job: Job) -> list[Note]:
    """Inputs of the model that look positive, yet have no bound that keeps them so."""
    space = job.question.space if job.question else job.space
    fields = {f.name: f.distribution for f in space.fields if isinstance(f.distribution, Marginal)}
    return [
        Note.of("negative_values", name=name, family=marginal.family, chance=float(chance))
        for name, marginal in (single_variables(space) | fields).items()
        if name in job.model.taken
        and not job.model.settings.excuses(f"negative {name}")
        and marginal.mean > marginal.std  # Nearer to zero, it is meant to have both signs.
        and marginal.support[0] == -np.inf
        and (chance := ndtr(marginal.to_standard(0.0))) > SAMPLED
    ]


def _formats(job: Job) -> list[Note]:
    """What the templates would do to the values that a campaign can be expected to try."""
    if not job.model.settings.command:
        return []
    formats, axes = Formats(job.model), -ndtri(SAMPLED) * np.eye(job.space.dimension)
    usual = np.random.default_rng(0).standard_normal((50, len(axes)))
    x = job.allowed(job.space.to_physical(np.vstack([usual, axes, -axes])))
    sample = x[: len(usual)]
    return [*formats.overflows(x), *formats.distortions(sample), *formats.whole_numbers(sample)]


def still_output(job: Job, name: str, evidence: str) -> Note:
    code = "still_solver_output" if job.model.settings.command else "still_output"
    return Note.of(code, name=name, evidence=evidence)


def idle_input(job: Job, name: str) -> Note:
    return Note.of("idle_solver_input" if job.model.settings.command else "idle_input", name=name)


def suspects(job: Job) -> dict[str, list[int]]:
    """The columns of each input that is there for the model alone, and so has to move it."""
    names, model = job.space.names, job.model
    parents = (*job.space.ancestors.values(), *(field.names for field in model.inputs.fields))
    used = job.limit_states.names.union(*parents)
    terms = {field.name: field.terms for field in model.inputs.fields}
    return {
        name: [names.index(column) for column in terms.get(name, [name])]
        for name in job.space.inputs.names
        if name in model.taken and name not in used
    }


class CouplingChecks:
    """Reads the first results of a campaign, and spends no simulation of its own."""

    def __init__(self, job: Job, writer: Writer, warn: Say) -> None:
        self._job = job
        self._writer = writer
        self._say = partial(say, writer, warn)
        self._formats = Formats(job.model)
        self._calls = writer.count_calls()[0]
        self._due = max(FIRST_LOOK, self._calls + 1)
        # Earlier releases stored these as bare texts, which gain their codes here.
        possible = [still_output(job, name, _STILL) for name in writer.marker.names.lengths]
        possible += [idle_input(job, name) for name in suspects(job)]
        self._doubts = [note for note in possible if str(note) in writer.header.notes]
        self._say(self._doubts)
        for text in writer.header.note_codes:
            if text not in job.warnings:  # Those were said before the workers started.
                warn(f"warning: {text}")

    def see(self, records: Records) -> None:
        """Look at rows that have just been recorded."""
        self._say(self._formats.overflows(records.x))
        self._calls += len(records)
        due = self._due <= min(self._calls, LAST_LOOK)
        if due:
            self._due = 2 * self._calls
        if due or self._doubts:
            self._judge(_extremes(records), afresh=due)

    def conclude(self, pf: float | None) -> None:
        """A short campaign is judged on all its results, wherever it was interrupted."""
        likely = float(pf or 0) > 0.5 and not self._job.question
        evidence = "Failure is more likely than not"
        self._say([Note.of("fails_at_medians", evidence=evidence)] * likely, {"fails_at_medians"})
        if self._calls <= LAST_LOOK:
            self._judge(self._writer.table.empty(), afresh=True)

    def _judge(self, latest: Records, afresh: bool) -> None:
        """A later point can clear an output that only seemed still, as a plastic strain does."""
        table, job = self._writer.table, self._job
        if job.model.is_empty or not table.names.limit_states:
            return
        most = min(LAST_LOOK, table.names.points_at_once)
        first = self._writer.select(lambda rows: rows.has_outputs, most, details=False)
        later = latest.take(~np.isin(latest.point, first.point))
        rows = Records.join([first, *itertools.islice(table.pieces(later), 1)])
        if len(rows) < FIRST_LOOK:
            return
        found = _doubts(job, rows.x, table.outputs(rows))
        self._doubts = [doubt for doubt in found if afresh or doubt in self._doubts]
        self._say(self._doubts, instead_of=_CODES)


def _extremes(records: Records) -> Records:
    """The rows with the least or the greatest of some output or margin."""
    if not len(rows := records.take(records.ok)):
        return rows
    values = np.nan_to_num(np.hstack([rows.outputs, rows.g]))
    return rows.take(np.union1d(values.argmin(axis=0), values.argmax(axis=0)))


def _doubts(job: Job, x: Floats, outputs: Mapping[str, Floats]) -> Iterator[Note]:
    taken = [i for i, name in enumerate(job.space.names) if name in job.model.taken]
    outputs = {name: v.reshape(len(x), -1) for name, v in outputs.items() if np.isfinite(v).all()}
    if len(np.unique(x[:, taken], axis=0)) < 2 and taken:
        return
    moving = {name: values for name, values in outputs.items() if np.ptp(values, axis=0).any()}
    for name in job.needed_outputs or outputs:
        if name in outputs and name not in moving:
            yield still_output(job, name, _STILL)
    if moving:
        y = np.hstack(list(moving.values()))
        y = y[:, np.ptp(y, axis=0) > 0]
        for name, columns in suspects(job).items():
            others = [column for column in taken if column not in columns]
            if _explained_without(x[:, columns[0]], x[:, others], y):
                yield idle_input(job, name)


def _explained_without(suspect: Floats, others: Floats, y: Floats) -> bool:
    """Whether the other inputs alone give the outputs to their last digit.

    No design of few points can prove more, so this sees only polynomials and power laws.
    """
    others = others[:, np.ptp(others, axis=0) > 0]
    if not others.size or not np.ptp(suspect):
        return False
    forms = [(others, False)]
    if (others > 0).all():
        forms.append((np.log(others), True))
    for (inputs, logarithmic), degree in itertools.product(forms, (1, 2, 3, 4)):
        if (leftover := _leftover(inputs, degree)) is None:
            continue
        if np.ptp(leftover @ suspect) < _FREE_SHARE * np.ptp(suspect):
            continue
        blocks = (y[:, first : first + 64] for first in range(0, y.shape[1], 64))
        if all(_vanishes(leftover, block, logarithmic) for block in blocks):
            return True
    return False


def _leftover(inputs: Floats, degree: int) -> Floats | None:
    """The matrix that gives the residuals of a polynomial. None if the points are too few."""
    count, width = inputs.shape
    if math.comb(width + degree, degree) + _SPARE_POINTS > count:
        return None
    factors = np.column_stack([np.ones(count), (inputs - inputs.mean(0)) / inputs.std(0)])
    products = itertools.combinations_with_replacement(range(width + 1), degree)
    terms = np.column_stack([factors[:, list(product)].prod(axis=1) for product in products])
    return np.asarray(np.eye(count) - terms @ np.linalg.pinv(terms))


def _vanishes(leftover: Floats, y: Floats, logarithmic: bool) -> bool:
    size = np.abs(y).max(axis=0)
    rounding = 10.0 ** (1 - _digits(y))
    if logarithmic and not (np.abs(np.sign(y).sum(axis=0)) == len(y)).all():
        return False
    y, allowed = (np.log(np.abs(y)), rounding) if logarithmic else (y, rounding * size)
    allowed = np.minimum(allowed, _RESOLVED * np.ptp(y, axis=0))
    return bool((np.abs(leftover @ y) <= allowed).all())


def _digits(y: Floats) -> int:
    """How many significant digits the values were printed with, up to 10."""
    values = y.ravel()[:: max(y.size // 50, 1)].tolist()
    return next((n for n in range(1, 10) if all(float(f"{v:.{n}g}") == v for v in values)), 10)
