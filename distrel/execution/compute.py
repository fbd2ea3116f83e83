"""The cluster and the simulator that follow from a placement."""

import logging
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from distrel.batch.continuation import Succession
from distrel.batch.dask_internals import machine_cores
from distrel.batch.fleet import FAILED_STARTS, Fleet
from distrel.batch.launchers import BatchLauncher, Launcher, ProcessLauncher
from distrel.batch.profile import Profile, lay_out
from distrel.batch.scripts import Scripts
from distrel.batch.site import Site
from distrel.errors import DistrelError
from distrel.execution.placement import Placement
from distrel.execution.receipts import ReceiptBox
from distrel.execution.simulator import InProcessSimulator, Simulator
from distrel.simulation.model import Model
from distrel.simulation.umbridge import UmBridgeModel

_ORPHAN_SECONDS = 60.0
"""How long an idle worker job waits for a controller that has gone without a word."""
_SUCCESSOR_SECONDS = 1800.0
"""The same, when a successor is in the queue. Longer would waste more than a new job's wait."""


@contextmanager
def open_compute(
    placement: Placement,
    model: Model,
    workspace: Path,
    receipts: ReceiptBox | None = None,
    succession: Succession | None = None,
    failed_starts: int = FAILED_STARTS,
) -> Iterator[Simulator]:
    """`workspace` is the folder that gets `runs/` and `cluster/`."""
    site, profile = Site(workspace), placement.profile
    if not (profile and profile.has_worker_jobs):
        site.clear()
        succession = None
    if placement.workers == 0:
        with closing(InProcessSimulator(model, site.campaign)) as in_process:
            yield in_process
        return

    # Dask takes a second to import, which a run in this process need not pay.
    from distrel.execution.connection import Contact, connect
    from distrel.execution.futures import DaskSimulator
    from distrel.execution.worker import Order

    if isinstance(model.function, UmBridgeModel):
        model.function.learn_sizes()
    order = Order(model.portable(), site.campaign, receipts)
    with ExitStack() as stack:
        client, fleet, slots = placement.client, None, None
        if placement.scheduler:
            client = stack.enter_context(connect(placement.scheduler, placement.tls))
        elif client is None:
            cores = min(order.cores, 4096) if placement.workers else None
            profile = profile or Profile(kind="local", jobs=placement.workers or 1, cores=cores)
            scripts = Scripts(profile, site, model.settings, Path.cwd())
            stack.callback(_remove_if_empty, site.folder)
            fleet, slots = _make_fleet(scripts, failed_starts, succession)
            client, address = _start_scheduler(profile, site, stack)
            patience = _SUCCESSOR_SECONDS if succession and succession.possible else _ORPHAN_SECONDS

            @stack.callback
            def dismiss() -> None:
                leaving = bool(succession and succession.handing_over)
                with suppress(DistrelError):  # The jobs must be released on a full disk too.
                    if leaving:
                        Contact(None, patience).save(site)
                    else:
                        site.erase("scheduler")
                fleet.close(leaving)

            Contact(address, patience).save(site)
        yield stack.enter_context(closing(DaskSimulator(client, order, fleet, slots, succession)))


def _make_fleet(
    scripts: Scripts, failed_starts: int, succession: Succession | None
) -> tuple[Fleet, int]:
    """With the number of simulations that it will run at once."""
    profile = scripts.profile
    each = lay_out(profile, scripts.model, machine_cores()).slots
    slots = profile.jobs * each
    if profile.kind == "local":
        return Fleet(ProcessLauncher(scripts.local_command), slots, "local"), slots
    launcher: Launcher = ProcessLauncher(scripts.step_command, scripts.site.log)
    if profile.has_worker_jobs:
        launcher = BatchLauncher(scripts)
    prefix = time.strftime("worker-%Y%m%d-%H%M%S")
    return Fleet(launcher, profile.jobs, prefix, each, failed_starts, succession), slots


def _start_scheduler(profile: Profile, site: Site, stack: ExitStack) -> tuple[Any, str]:
    """A client of a scheduler in this process, and its address."""
    from distributed import Client, LocalCluster

    from distrel.execution.connection import security_from, temporary_keys

    host = "127.0.0.1" if profile.kind == "local" else socket.gethostname()
    has_interface = profile.interface and profile.kind != "local"
    network = {"interface": profile.interface} if has_interface else {"host": host}
    keys = temporary_keys(site.keys)
    security = stack.enter_context(keys) if profile.tls else security_from(None)
    try:
        cluster = LocalCluster(
            n_workers=0,
            protocol="tls" if profile.tls else "tcp",
            security=security,
            # Dask opens this port even with no dashboard, by default on every interface.
            dashboard_address=profile.dashboard or "127.0.0.1:0",
            silence_logs=logging.CRITICAL,
            # A pre-empted worker is no fault of the scoring tasks that it held.
            scheduler_kwargs={"allowed_failures": 20, "dashboard": bool(profile.dashboard)},
            **network,
        )
    except (RuntimeError, ValueError) as error:
        raise DistrelError(f"the Dask scheduler cannot start: {error}") from None
    stack.callback(cluster.close)
    client = stack.enter_context(closing(Client(cluster, set_as_default=False)))
    return client, cluster.scheduler_address


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
