"""The commands that only read: `distrel status`, `serve`, `report`, `export` and `predict`."""

import socket
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distrel.cli import options
from distrel.cli.output import ExitCode, print_json, say, show, table_stream
from distrel.errors import DistrelError, InputError

if TYPE_CHECKING:
    from distrel.arrays import Json
    from distrel.results.view import Campaign

WATCH_SECONDS = 1.0


def status(
    campaigns: options.Campaigns,
    watch: Annotated[
        bool, typer.Option("--watch", help="Report every change, until none of them runs.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Show the state and the current estimate, also of a campaign that is running."""
    from distrel.results.view import LIVE, Campaign

    shown: dict[Path, Json] = {}
    code = 0
    while campaigns:
        live = []
        for path in campaigns:
            try:
                campaign = Campaign(path)
                report = campaign.status()
            except DistrelError as error:  # The other campaigns are still worth showing.
                say(f"error: {error}")
                bad = ExitCode.BAD_INPUT if isinstance(error, InputError) else ExitCode.FAILED
                code = max(code, bad)
                continue
            if followed := watch and campaign.state in LIVE:
                live.append(path)
            if not watch or report != shown.get(path):
                shown[path] = report
                if as_json:
                    print_json(report)
                else:
                    show(_in_words(campaign, brief=followed))
        if campaigns := live:
            time.sleep(WATCH_SECONDS)
    raise typer.Exit(code)


def serve(
    campaigns: options.Campaigns,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any that is free.")
    ] = 0,
) -> None:
    """Show campaigns in a browser while they run. It only reads, and goes on until Ctrl-C."""
    import asyncio

    from distrel.report import server

    def announce(port: int, token: str) -> None:
        print(f"http://127.0.0.1:{port}/?token={token}", flush=True)
        say(f"From another machine: ssh -N -L {port}:127.0.0.1:{port} {socket.gethostname()}")

    asyncio.run(server.serve(campaigns, port, announce))


def _in_words(campaign: "Campaign", brief: bool) -> str:
    from distrel.results.result import roughly

    result, running = campaign.result, campaign.running
    text = f"{campaign.path}: {campaign.state}" + f" ({campaign.detail})" * bool(campaign.detail)
    if not brief:
        return text + f", simulations running: {running}" * bool(running) + f"\n{result}"
    text += f", {result.calls:,} calls, {running} running"
    text += f", Pf {result.pf:.2e}" if result.pf else ""
    return text + (f", {roughly(result.calls_needed)} calls needed" if result.calls_needed else "")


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
    show(str(output))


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
