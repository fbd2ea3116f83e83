"""Structural reliability of expensive simulations, on Dask and Zarr.

What is exported here is public; every other module is internal. Each name is imported on first
use, so that the command line and the workers start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distrel.campaign.api import resume, run, verify
    from distrel.errors import DistrelError, InputError
    from distrel.job.job import Job
    from distrel.report.view import open_campaign
    from distrel.results.result import Result

    __version__: str

__all__ = [
    "DistrelError",
    "InputError",
    "Job",
    "Result",
    "open_campaign",
    "resume",
    "run",
    "verify",
]

_HOMES = {
    **dict.fromkeys(("DistrelError", "InputError"), "errors"),
    **dict.fromkeys(("resume", "run", "verify"), "campaign.api"),
    "Job": "job.job",
    "Result": "results.result",
    "open_campaign": "report.view",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("dask-distrel")
        if name not in _HOMES:
            raise AttributeError(f"module 'distrel' has no attribute '{name}'")
        return getattr(import_module(f"distrel.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
