"""Every name of Dask that distrel uses and its manual does not promise.

It imports Dask late, because that takes a second which `status` cannot spare.
"""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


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


@contextmanager
def silence() -> Iterator[None]:
    """Of Dask's logs, for errors that are reported in a sentence instead."""
    with ExitStack() as stack:
        for handler in logging.getLogger("distributed").handlers:
            stack.callback(handler.setLevel, handler.level)
            handler.setLevel(logging.CRITICAL)
        yield
