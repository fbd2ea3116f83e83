"""`distrel check --cluster`: one simulation through one short worker job."""

import os
import shutil
import socket
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from distrel.arrays import Floats
from distrel.batch.profile import Profile
from distrel.batch.scripts import Scripts
from distrel.batch.site import Site
from distrel.errors import DistrelError
from distrel.execution.compute import open_compute
from distrel.execution.placement import Placement
from distrel.execution.simulator import Simulator
from distrel.job.job import Job
from distrel.simulation.model import Model
from distrel.simulation.outcome import Outcome

_START_SECONDS = 600
"""Of the job's wall time, on top of the model's `timeout`."""


def rehearse(job: Job, x: Floats, cluster: Path, say: Callable[[str], None]) -> Outcome:
    """Raises `DistrelError` with whatever would keep a submitted campaign from working."""
    placement = Placement(cluster=cluster)
    placement.check_request(job.model)
    placement.check_tools(job.model)
    profile = placement.profile
    assert profile is not None
    # Here, because this is where the campaign would be.
    workspace = Path(tempfile.mkdtemp(prefix="distrel-check-", dir=Path.cwd()))
    scripts = Scripts(profile, Site(workspace), job.model.settings, Path.cwd())
    placement = replace(placement, cluster=_one_short_job(profile, job.model))
    needed = [str(job.folder / name) for name in job.model.sources]
    try:
        scripts.vet()
        if profile.has_worker_jobs:
            say("Waiting for a worker job to start.")
        with open_compute(placement, job.model, workspace, failed_starts=1) as simulator:
            _wait(simulator, say, lambda: simulator.slots_present > 0)
            one = list(simulator.client.nthreads())[:1]
            # A copy, without the batch systems that it has cached for this machine.
            facts = job.model.portable(), needed, replace(scripts), _versions()
            [(host, problems)] = simulator.client.run(inspect_node, *facts, workers=one).values()
            if problems:
                raise DistrelError("\n".join([f"The job started on {host}, but:", *problems]))
            say(f"A worker on {host} has the files, the programs and the network that it needs.")
            simulator.start(0, x)
            [outcome] = _wait(simulator, say, bool)
    except DistrelError as error:
        raise type(error)(f"{cluster}: {error}\nThe job's files are in {workspace}") from None
    except BaseException:
        shutil.rmtree(workspace, ignore_errors=True)
        raise
    if not outcome.failures:
        shutil.rmtree(workspace, ignore_errors=True)
    return outcome


def inspect_node(
    model: Model, needed: Sequence[str], scripts: Scripts, versions: str
) -> tuple[str, list[str]]:
    """On a worker: its host, and what is wrong there."""
    from distrel.execution.worker import cpu_shortage

    problems = []
    if shortage := cpu_shortage():
        problems.append(f"- {shortage[0].upper()}{shortage[1:]}")
    if unseen := [path for path in needed if not os.access(path, os.R_OK)]:
        problems.append(f"- It cannot read {unseen[0]}. Put the job on a shared file system.")
    if _versions() != versions:
        problems.append(
            f"- Its Python, {sys.executable}, has {_versions()}, and this one has {versions}. "
            "Make them the same, or set `python` in the profile."
        )
    try:
        model.check_program()
    except DistrelError as error:
        problems.append(f"- {error} A `setup` line of the profile can load its module.")
    if scripts.profile.kind != "local":
        try:
            scripts.controllers_system.prove_access(scripts.controller())
        except DistrelError as error:
            problems.append(
                f"- Jobs cannot be submitted from there, as `distrel submit` needs: {error} "
                "`distrel run --cluster` submits from this machine instead."
            )
    return socket.gethostname(), problems


def _one_short_job(profile: Profile, model: Model) -> Profile:
    if profile.kind == "local":
        settings = model.settings
        return profile.model_copy(update={"jobs": 1, "cores": settings.ranks * settings.cores})
    assert profile.walltime
    walltime = min(profile.walltime, _START_SECONDS + (model.settings.timeout or profile.walltime))
    kind = profile.kind.removesuffix("-allocation")
    return profile.model_copy(update={"kind": kind, "jobs": 1, "walltime": walltime})


def _wait(
    simulator: Simulator, say: Callable[[str], None], is_over: Callable[[], bool]
) -> list[Outcome]:
    said = None
    while not ((outcomes := simulator.wait(0.5)) or is_over()):
        simulator.check()
        if (trouble := simulator.trouble) and trouble != said:
            say(said := trouble)
    return outcomes


def _versions() -> str:
    packages = [f"{name} {version(name)}" for name in ("dask-distrel", "distributed")]
    return ", ".join([f"Python {sys.version_info.major}.{sys.version_info.minor}", *packages])
