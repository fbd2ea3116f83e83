"""`distrel predict`."""

from pathlib import Path
from typing import Annotated

import typer

from distrel.cli import options
from distrel.cli.output import say, table_stream


def predict(
    campaign: options.CampaignArgument,
    points: Annotated[
        Path, typer.Argument(metavar="POINTS.csv", help="A column for each input of the model.")
    ],
    output: options.TableOutput = None,
) -> None:
    """Write the model's outputs at new points as CSV, with 95% bounds. Nothing is simulated."""
    from distrel.results.points import read_points, summaries_among
    from distrel.results.predictions import Predictions
    from distrel.results.view import open_campaign

    predictions = Predictions(open_campaign(campaign))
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
