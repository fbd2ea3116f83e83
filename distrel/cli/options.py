"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_WHERE = "Where the simulations run"

CampaignArgument = Annotated[Path, Argument(metavar="CAMPAIGN", help="The campaign's folder.")]
Campaigns = Annotated[list[Path], Argument(metavar="CAMPAIGN...", help="The campaigns' folders.")]
CampaignDir = Annotated[
    Path | None,
    Option("--campaign", metavar="DIR", help="The campaign's folder; NAME.zarr by default."),
]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a key of the job, as in method.batch=4."),
]
TableOutput = Annotated[
    Path | None, Option("--output", metavar="FILE", help="Write here, not to stdout.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
AcceptChanges = Annotated[
    bool,
    Option("--accept-changes", help="Go on although the job was edited: no result can differ."),
]
RetryFailed = Annotated[bool, Option("--retry-failed", help="Run the failed points again.")]
Workers = Annotated[
    int | None,
    Option(
        "--workers",
        metavar="N",
        help="On this machine, N at a time; 0 runs in this process, for debugging.",
        rich_help_panel=_WHERE,
    ),
]
Cluster = Annotated[
    Path | None,
    Option("--cluster", metavar="PROFILE", help="As a profile says.", rich_help_panel=_WHERE),
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler",
        metavar="ADDRESS",
        help="On a running Dask scheduler, given by its address or scheduler file.",
        rich_help_panel=_WHERE,
    ),
]
TlsCaFile = Annotated[
    Path | None,
    Option("--tls-ca-file", metavar="FILE", help="The scheduler's CA.", rich_help_panel=_WHERE),
]
TlsCert = Annotated[
    Path | None,
    Option("--tls-cert", metavar="FILE", help="Your certificate.", rich_help_panel=_WHERE),
]
TlsKey = Annotated[
    Path | None,
    Option("--tls-key", metavar="FILE", help="Your private key.", rich_help_panel=_WHERE),
]
