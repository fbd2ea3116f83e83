"""The `distrel` command. Each command imports what it needs when it runs, so `--help` is quick."""

import io
import logging
import sys
from typing import Annotated

import typer

import distrel
from distrel.cli.check import check
from distrel.cli.example import example, init
from distrel.cli.output import ExitCode, say
from distrel.cli.read import export, predict, report, serve, status
from distrel.cli.run import resume, run, stop, submit, verify
from distrel.errors import DistrelError, InputError
from distrel.files.arguments import READERS, not_on_windows

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_RUNNING = (init, check, run, resume, submit, stop, verify)
_READING = (status, serve, report, export, predict)
for command in (*_RUNNING, *_READING, example):
    app.command()(command if command.__name__ in READERS else not_on_windows(command))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"distrel {distrel.__version__}")
        raise typer.Exit


@app.callback()
def _distrel(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Failure probabilities of expensive simulations, from few of them."""


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A result must not be lost to a name that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="distrel")
    except (DistrelError, OSError) as error:
        say(f"error: {error}")
        sys.exit(ExitCode.BAD_INPUT if isinstance(error, InputError) else ExitCode.FAILED)
    finally:  # Dask may leave a future behind, whose complaint would follow the last advice.
        logging.getLogger("asyncio").setLevel(logging.CRITICAL)
