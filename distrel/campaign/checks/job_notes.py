"""All that can be doubted about a job before its model runs. `check` and every result say it."""

from collections.abc import Callable, Collection, Iterable

import numpy as np
from scipy.special import ndtr, ndtri

from distrel.job.job import Job
from distrel.notes import Note
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.summary import single_variables
from distrel.simulation.solver.formats import Formats
from distrel.storage.campaign import Writer

SAMPLED = 1e-6
"""A campaign can be expected to reach a tail of this probability."""
RENEWED = frozenset({"loading", "negative_values", "whole_number"})
"""The codes that go when the job is mended. What a format did to stored points stays true."""


def job_notes(job: Job) -> list[Note]:
    loading = [Note.of("loading", text=text) for text in job.warnings]
    return [*loading, *_negative_values(job), *_formats(job)]


def say(
    writer: Writer,
    warn: Callable[[str], None],
    notes: Iterable[Note],
    instead_of: Collection[str] = (),
) -> None:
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
