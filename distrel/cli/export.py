"""`distrel report`, `export` and `predict`: the commands that write out what a campaign holds."""

from pathlib import Path
from typing import Annotated

import typer

from distrel.cli import options
from distrel.cli.output import ExitCode, say, table_stream
from distrel.errors import InputError
from distrel.files.text import printable


def report(
    campaign: options.CampaignArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", metavar="FILE", help="Write here; by default a .html named for it."
        ),
    ] = None,
) -> None:
    """Write a report as one HTML file, also of a campaign that is still running."""
    from distrel.report.page import render
    from distrel.results.view import Campaign

    view = Campaign(campaign)
    output = output or Path(view.path.resolve().name.removesuffix(".zarr") + ".html")
    page = render(view)
    with table_stream(output) as stream:
        stream.write(page)
    print(printable(str(output)))


def export(
    campaign: options.CampaignArgument,
    output: options.TableOutput = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Write Pf at each point of the job's sweep instead.")
    ] = False,
) -> None:
    """Write the evaluations as CSV."""
    from distrel.results.export import write_csv, write_sweep
    from distrel.results.view import Campaign
    from distrel.storage.campaign import Store

    store = Store(campaign.expanduser())
    curve = Campaign(campaign).result.sweep if sweep else None
    if sweep and not curve:
        raise InputError(
            f"--sweep: {campaign} has no curve. Its job needs a [sweep], and a first estimate."
        )
    damage: list[Exception] = []
    with table_stream(output) as stream:
        if curve:
            write_sweep(curve, stream)
        else:
            write_csv(store, stream, damage.append)
    if not sweep and "sweep" in store.header.job["tables"]:
        say("These are the simulations. Add --sweep for the table of Pf.")
    for problem in damage:
        say(f"error: {problem} They are left out of the table.")
    if damage:
        raise typer.Exit(ExitCode.FAILED)


def predict(
    campaign: options.CampaignArgument,
    points: Annotated[
        Path, typer.Argument(metavar="POINTS.csv", help="A column for each input of the model.")
    ],
    output: options.TableOutput = None,
) -> None:
    """Write the model's outputs at new points as CSV, with 95% bounds. Nothing is simulated."""
    from distrel.results.predictions import Predictions, read_points, summaries_among
    from distrel.results.view import Campaign

    predictions = Predictions(Campaign(campaign))
    x, table = read_points(points, predictions)
    say(f"note: {table.account()}")
    if warning := summaries_among(table, predictions.campaign.space):
        say(f"warning: {warning}")
    with table_stream(output) as stream:
        predictions.write_csv(x, stream)
    if outside := int(predictions.outside(x).sum()):
        say(
            f"warning: {outside:,} of the {len(x):,} points lie outside what was simulated, where "
            "the bounds may not hold. They have outside = 1."
        )
