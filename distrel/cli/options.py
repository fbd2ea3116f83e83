"""The options that several commands share."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

_PANEL = "Where the simulations run"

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

WHERE = {
    "workers": (int, "N", "On this machine, N at a time; 0 runs in this process, for debugging."),
    "cluster": (Path, "PROFILE", "As a profile says."),
    "scheduler": (str, "ADDRESS", "On a running Dask scheduler, by its address or scheduler file."),
    "tls_ca_file": (Path, "FILE", "The scheduler's CA."),
    "tls_cert": (Path, "FILE", "Your certificate."),
    "tls_key": (Path, "FILE", "Your private key."),
}
"""The fields of `Placement` that are options, each with its type, its metavar and its help."""


def placed(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `WHERE`. It gets them as its first argument."""

    @wraps(command, assigned=("__name__", "__doc__"))
    def call(**given: Any) -> None:
        from distrel.execution.placement import Placement

        command(Placement(**{name: given.pop(name) for name in WHERE}), **given)

    _, *parameters = signature(command).parameters.values()
    for name, (kind, metavar, text) in WHERE.items():
        option = Option(None, metavar=metavar, help=text, rich_help_panel=_PANEL)
        parameters += [Parameter(name, Parameter.KEYWORD_ONLY, default=option, annotation=kind)]
    vars(call)["__signature__"] = Signature(parameters)
    return call
