"""Every name of Dask and dask-jobqueue that distrel uses and their manuals do not promise.

pyproject.toml bounds their versions for the sake of this file. It imports them late, because
that takes a second which `status` cannot spare.
"""

import asyncio
import importlib
import logging
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cache
from types import ModuleType
from typing import Any

_CONFIG = "distrel"


def job_header(system: str, options: Mapping[str, Any]) -> str:
    """dask-jobqueue's directives for one job, whatever the user's `jobqueue.yaml` says."""
    import dask

    job_class = getattr(_jobqueue(system), f"{system.upper()}Job")
    [defaults] = [each["jobqueue"][system] for each in dask.config.defaults if "jobqueue" in each]
    with dask.config.set({f"jobqueue.{_CONFIG}": defaults}):
        return str(job_class(config_name=_CONFIG, processes=1, **options).job_header)


def lsf_unit() -> str:
    """The first letter of the unit in which this site's LSF counts memory limits."""
    return str(_jobqueue("lsf").lsf_detect_units())[0]


def machine_cores() -> int:
    """Those that this process may use, within its affinity and its cgroup."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def event_loop(client: Any) -> asyncio.AbstractEventLoop:
    loop: asyncio.AbstractEventLoop = client.loop.asyncio_loop
    return loop


def is_open(client: Any) -> bool:
    return bool(client.status != "closed")


def threads(worker: Any) -> int:
    return int(worker.state.nthreads)


def is_closing(worker: Any) -> bool:
    return worker.status.name in ("closing", "closed")


def silence() -> AbstractContextManager[None]:
    """Of Dask's logs, for errors that are reported in a sentence instead."""
    from distributed.utils import silence_logging_cmgr

    return silence_logging_cmgr(logging.CRITICAL)


@cache
def _jobqueue(module: str) -> ModuleType:
    from unittest.mock import patch

    importlib.import_module("distributed")  # First, so that only dask-jobqueue sees the patch.
    # Its import would make Ctrl-C exit at once, and would fail on any thread but the main one.
    with patch("signal.signal"):
        return importlib.import_module(f"dask_jobqueue.{module}")
