"""`distrel status`, `distrel serve` and `distrel stop`."""

import socket
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distrel.cli import options
from distrel.cli.output import ExitCode, print_json, say
from distrel.errors import DistrelError, InputError
from distrel.files.text import printable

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
                    print(printable(_in_words(campaign, brief=followed)), flush=True)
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


def stop(campaign: options.CampaignArgument) -> None:
    """End a campaign cleanly, wherever it runs. It can be resumed."""
    from distrel.campaign.halting import stop_campaign

    stopped = stop_campaign(campaign)
    say(f"{campaign} has stopped." if stopped else f"{campaign} was not running.")


def _in_words(campaign: "Campaign", brief: bool) -> str:
    from distrel.results.result import roughly

    result, running = campaign.result, campaign.running
    text = f"{campaign.path}: {campaign.state}" + f" ({campaign.detail})" * bool(campaign.detail)
    if not brief:
        return text + f", simulations running: {running}" * bool(running) + f"\n{result}"
    text += f", {result.calls:,} calls, {running} running"
    text += f", Pf {result.pf:.2e}" if result.pf else ""
    return text + (f", {roughly(result.calls_needed)} calls needed" if result.calls_needed else "")
