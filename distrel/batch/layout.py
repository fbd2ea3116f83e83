"""How the simulations of a model fit into one worker job of a profile."""

import math
from dataclasses import dataclass

from distrel.batch.dialects.base import mentions_gpus
from distrel.batch.profile import Profile
from distrel.errors import InputError
from distrel.simulation.processes import gpus
from distrel.simulation.settings import ModelSettings


@dataclass(frozen=True)
class Layout:
    """A job's nodes form groups. A group is one node, or the nodes that one simulation spans."""

    groups: int
    span: int
    """The nodes of each group."""
    workers: int
    """In each group. A worker runs one simulation at a time."""
    ranks: int
    """On each node, at most."""

    @property
    def slots(self) -> int:
        return self.groups * self.workers


def lay_out(profile: Profile, model: ModelSettings, machine_cores: int = 1) -> Layout:
    width = model.ranks * model.cores
    cores = profile.cores or max(machine_cores // profile.jobs, width)
    devices = _devices(profile, model)
    if profile.nodes * (cores // model.cores) < model.ranks:
        keys = "model.ranks × model.cores" if model.ranks > 1 else "model.cores"
        has = f"{profile.nodes} nodes of {cores}" if profile.nodes > 1 else cores
        raise InputError(
            f"cores: a job has {has}, but one simulation needs {width} ({keys}). "
            f"Raise this one{' or nodes' * (model.ranks > 1)}, or lower that."
        )
    needed = math.ceil(model.ranks / (cores // model.cores))
    if devices is not None:
        needed = max(needed, math.ceil(model.gpus / devices))
        if needed > min(profile.nodes, model.ranks):
            raise InputError(
                f"gpus: a node has {devices}, but one simulation needs {model.gpus} (model.gpus) "
                f"on at most {min(profile.nodes, model.ranks)}. Raise this one, or lower that."
            )
    groups = profile.nodes // needed
    if groups > 1 and not profile.kind.startswith("slurm"):
        raise InputError(
            f"nodes: one simulation takes {needed} of the {profile.nodes}, and only Slurm can "
            f"share a job's nodes out. Give nodes = {needed}, and raise jobs."
        )
    if needed > 1:
        span = min(profile.nodes // groups, model.ranks)
        return Layout(groups, span, 1, math.ceil(model.ranks / span))
    workers = min(cores // width, devices // model.gpus if devices else cores)
    return Layout(groups, 1, workers, workers * model.ranks if model.ranks > 1 else 1)


def _devices(profile: Profile, model: ModelSettings) -> int | None:
    """The GPUs of a node. None if they set no limit, or only the node can tell."""
    if not model.gpus:
        return None
    if profile.gpus:
        return profile.gpus
    if profile.kind == "local":
        return len(gpus.visible()) or None
    if not mentions_gpus(profile.directives):
        raise InputError(
            f"gpus: is missing, but one simulation needs {model.gpus} (model.gpus). "
            "Add the GPUs of one node, as in gpus = 4"
        )
    return None
