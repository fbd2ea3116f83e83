"""Cluster profiles: where a campaign runs, and how a model's simulations fit into a worker job."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from distrel.batch.dialects.base import mentions_gpus
from distrel.errors import InputError, about
from distrel.files.settings import AnyCase, Count, Duration, Settings, Size, read_toml, validate
from distrel.simulation.processes import gpus
from distrel.simulation.settings import ModelSettings


def _matching(pattern: str, advice: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f"{advice}, not {text!r}")
        return text

    return AfterValidator(check)


def _line(text: str) -> str:
    if not text.replace("\t", " ").isprintable():
        raise ValueError(f"must be one line. Give each as an item of its own, not {text!r}")
    return text


def _with_unit(value: object) -> object:
    """Batch systems read a bare number as minutes, and job files as seconds."""
    if str(value).strip().replace(".", "").isdigit():
        raise ValueError(f'needs a unit, as in "4h" or "90m", not {value!r}')
    return value


def _enough_memory(size: int) -> int:
    if size < 100_000_000:
        raise ValueError(f'is only {size} bytes. Give a size with its unit, such as "32GB"')
    return size


Word = Annotated[
    str, _matching(r"\w[\w.@:/+,-]*", "may hold only letters, digits and _ . @ : / + , -")
]
"""These go into directives, where no quoting works the same on every batch system."""
Line = Annotated[str, AfterValidator(_line)]
Directive = Annotated[Line, _matching("-.*", 'must be an option alone, such as "--qos=long"')]
Address = Annotated[
    str, _matching(r"[\w.-]*:\d{1,5}", 'must be an address and a port, as in "127.0.0.1:8787"')
]
Folder = Annotated[
    Line, _matching("[/$~].*", 'must be a full path or a variable, such as "$TMPDIR"')
]
Memory = Annotated[Size, AfterValidator(_enough_memory)]
Walltime = Annotated[
    Duration, BeforeValidator(_with_unit), Field(ge=10), PlainSerializer(lambda s: f"{s:f}s")
]
Cores = Annotated[Count, Field(ge=1, le=4096)]
Kind = Literal["local", "slurm", "slurm-allocation", "pbs", "torque", "sge", "lsf"]


class ControllerSettings(Settings):
    """The job that hosts the scheduler and the controller. Unset keys are as for the workers."""

    queue: Word | None = None
    walltime: Walltime | None = None
    directives: tuple[Directive, ...] | None = None
    cores: Cores = 1
    memory: Memory = 4 * 2**30
    continuations: Annotated[Count, Field(ge=0, le=1000)] = 20


class Profile(Settings):
    kind: Annotated[Kind, AnyCase]
    jobs: Annotated[Count, Field(ge=1, le=10_000)] = 1
    nodes: Annotated[Count, Field(ge=1, le=10_000)] = 1
    """Of one worker job. `cores`, `memory` and `gpus` are those of each."""
    cores: Cores | None = None
    gpus: Annotated[Count, Field(ge=0, le=4096)] = 0
    scratch: Folder | None = None
    memory: Memory | None = None
    walltime: Walltime | None = None
    queue: Word | None = None
    account: Word | None = None
    parallel_environment: Word = "smp"
    memory_resource: Word | None = None
    directives: tuple[Directive, ...] = ()
    setup: tuple[Line, ...] = ()
    python: Line | None = None
    interface: Word | None = None
    tls: bool = True
    dashboard: Address | None = None
    controller: ControllerSettings = ControllerSettings()

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.kind == "local" and self.nodes > 1:
            raise ValueError("nodes: a local profile has only this machine. Remove the key")
        if self.kind != "local":
            for key, example in (("cores", "16"), ("memory", '"32GB"'), ("walltime", '"4h"')):
                if getattr(self, key) is None:
                    raise ValueError(f"{key}: is missing. Add it, as in {key} = {example}")
        return self

    @property
    def has_worker_jobs(self) -> bool:
        """Whether the workers are in the queue apart from the controller."""
        return self.kind not in ("local", "slurm-allocation")


def load_profile(path: Path) -> Profile:
    with about(path):
        return validate(Profile, read_toml(path))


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
