"""`distrel check`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distrel.cli import options
from distrel.cli.output import say, show
from distrel.files.text import printable

if TYPE_CHECKING:
    from distrel.job.job import Job

QUICK_SECONDS = 60


def check(
    job: Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")],
    overrides: options.Overrides = None,
    cluster: Annotated[
        Path | None,
        typer.Option(metavar="PROFILE", help="Run it in one short job, to prove this profile."),
    ] = None,
    vary: Annotated[
        bool | None,
        typer.Option(
            "--vary/--no-vary",
            help="Also repeat a point, and move each input to see that it reaches the outputs. By "
            f"default, if that takes under {QUICK_SECONDS} s in all. They run on this machine.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Validate a job, show its variables as understood, and try its model."""
    from distrel.campaign.checks import trial
    from distrel.campaign.checks.coupling import job_notes
    from distrel.campaign.reuse.rows import gather
    from distrel.job.inputs.columns import accounts
    from distrel.job.job import Job
    from distrel.notes import Note

    loaded = Job.load(job, overrides or ())
    read = accounts(loaded.describe())
    _, reused, notes = gather(loaded, accept_changes=False, accounts=read)
    _print_job(loaded, 0 if reused is None else len(reused))
    if read:
        print("", *map(printable, read), sep="\n", flush=True)
    for warning in (*job_notes(loaded), *notes):
        say(f"warning: {warning}")

    run = trial.run_at_medians(loaded, cluster, say)
    numbers = [(name, v[0]) for name, v in run.outputs.items() if len(v) == 1]
    _print_table(("output", "at the medians"), numbers)
    arrays = [
        (name, len(v), v.min(), f"[{v.argmin()}]", v.max(), f"[{v.argmax()}]")
        for name, v in run.outputs.items()
        if len(v) > 1
    ]
    _print_table(("array output", "length", "least", "at", "greatest", "at"), arrays)
    margins = [(name, g, "safe" if g > 0 else "fails") for name, g in run.margins.items()]
    _print_table(("limit state", "at the medians", ""), margins)
    print(f"\nOne run took {run.seconds:.3g} s.", flush=True)
    if run.fails and not loaded.question:
        evidence = "The system fails at the medians, so Pf is likely to be about 0.5 or more"
        say(f"warning: {Note.of('fails_at_medians', evidence=evidence)}")

    def wanted(runs: int) -> bool:
        return vary or (vary is None and not cluster and runs * run.seconds < QUICK_SECONDS)

    if not (runs := trial.runs_to_vary(loaded)):
        return
    unrepeatable = trial.repeat_medians(loaded, run) if wanted(2) else None
    if unrepeatable:
        say(f"warning: {unrepeatable}")
    if wanted(runs):
        for note in (warnings := trial.vary_inputs(loaded, run)):
            say(f"warning: {note}")
        if not (warnings or unrepeatable):
            print("Each input moves an output, and each output is moved.", flush=True)
    elif vary is None:
        print(f"With --vary, {runs} more runs show if each input moves an output.", flush=True)


def _print_job(job: "Job", reused: int) -> None:
    from distrel.campaign.checks.trial import QUANTILES, quantiles
    from distrel.problem.summary import listings, single_variables

    method, question = job.method, job.question
    space = question.space if question else job.space
    budget = f"at most {method.max_calls:,} calls" + (f", {reused:,} reused" if reused else "")
    show(f"{job.name}: method {method.name}, tolerance {100 * method.tolerance:g}%, {budget}")
    variables = [
        (name, "truncated " * m.truncated + m.family, m.unit, m.mean, m.std, *quantiles(m))
        for name, m in single_variables(space).items()
        if name not in space.labels
    ]
    _print_table(("variable", "distribution", "unit", "mean", "std", *QUANTILES), variables)
    _print_table(("constant", "value"), list(job.constants.items()))
    if question and question.varied:
        ranges = [(d.name, d.low, d.high, str(len(d.values) or "any")) for d in question.varied]
        _print_table(("constant that is varied", "from", "to", "values"), ranges)
    _print_table(("variable", "with", "correlation"), job.space.correlation)
    for listing in listings(space):
        _print_table(listing.header, listing.rows)
        if listing.note:
            show(listing.note)


def _print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Text to the left and numbers to the right, never cut to the terminal's width."""
    if not rows:
        return
    cells = [header, *([c if isinstance(c, str) else f"{c:.6g}" for c in row] for row in rows)]
    cells = [[printable(cell) for cell in row] for row in cells]
    formats = [
        f"{'<' if isinstance(example, str) else '>'}{max(map(len, column))}"
        for example, column in zip(rows[0], zip(*cells, strict=True), strict=True)
    ]
    show("".join("\n" + "  ".join(map(format, row, formats)).rstrip() for row in cells))
