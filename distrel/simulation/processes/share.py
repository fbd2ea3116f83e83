"""One simulation's share of a machine or a job, as the environment that its programs get.

`mpirun` and `srun` read a job's shape from the environment. Given that of the share, they start
the right ranks in the right places, also from inside a wrapper script.
"""

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from distrel.simulation.processes import gpus
from distrel.simulation.processes.guarded import Variables, thread_limits
from distrel.simulation.settings import ModelSettings

NODES_VARIABLE = "DISTREL_NODES"
"""In a worker's environment: the Slurm nodes of each of its simulations, its own first."""
SPAN_VARIABLE = "DISTREL_SPAN"
"""In a worker's environment: how many nodes each of its simulations takes, if not one."""

_UNBOUND = {
    # Each `mpirun` would bind its ranks from the first core on, on top of its neighbours'.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "off",
    "MV2_ENABLE_AFFINITY": "0",
}
_ON_ONE_MACHINE = {
    # The cores are counted here. Open MPI would refuse hyperthreads, and a small laptop.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
_SLURM_SHAPE = (
    *("SLURM_NPROCS", "SLURM_NTASKS_PER_", "SLURM_CPUS_PER_", "SRUN_CPUS_PER_", "SLURM_TRES_PER_"),
    *("SLURM_DISTRIBUTION", "SLURM_CPU_BIND", "SLURM_EXACT", "SLURM_MEM_PER_", "SLURM_STEP"),
    # With these, a program would take itself for a task of the step that its worker runs in.
    *("SLURM_PROCID", "SLURM_LOCALID", "SLURM_GTIDS", "PMI_", "PMIX_RANK", "PMIX_NAMESPACE"),
    "PMIX_SERVER_",
)
# Slurm shows a step all the job's GPUs. What a task's prolog prints comes after that.
_PROLOG = """#!/bin/sh
for name in {shown}; do echo "export $name=$DISTREL_GPUS"; done
for name in {hidden}; do echo "unset $name"; done
"""


def span() -> int:
    return int(os.environ.get(SPAN_VARIABLE, 1))


class Share:
    """Safe to use from several threads."""

    def __init__(self, settings: ModelSettings) -> None:
        self._settings = settings
        self._gpus: Sequence[str] = ()
        self._folder: Path | None = None
        self._lock = threading.Lock()

    @contextmanager
    def take(self, cancelled: threading.Event) -> Iterator[Variables]:
        settings = self._settings
        defaults = _UNBOUND | (_ON_ONE_MACHINE if span() == 1 else {})
        variables: dict[str, str | None] = {
            **{name: value for name, value in defaults.items() if name not in os.environ},
            **thread_limits(settings.cores),
            "DISTREL_RANKS": str(settings.ranks),
        }
        nodes = os.environ.get(NODES_VARIABLE)
        # A job without `ranks` may have shaped its Slurm jobs through directives.
        if nodes and "ranks" in settings.model_fields_set:
            variables |= self._slurm(nodes.split(","))
        if not settings.gpus or span() > 1:  # Then no other simulation of the job is on its nodes.
            yield variables
            return
        # The same ones if possible, since a Python model must start again to see others.
        with gpus.claim(settings.gpus, cancelled, self._gpus) as taken:
            self._gpus = taken
            shown = gpus.showing(taken)
            if nodes:
                text = _PROLOG.format(
                    shown=" ".join(name for name in shown if shown[name]),
                    hidden=" ".join(name for name in shown if not shown[name]),
                )
                variables["SLURM_TASK_PROLOG"] = self._file("prolog", text)
            yield variables | shown

    def close(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._folder = None

    def _slurm(self, nodes: Sequence[str]) -> Variables:
        ranks = self._settings.ranks
        places = [nodes[rank % len(nodes)] for rank in range(ranks)]
        variables: dict[str, str | None] = {
            n: None for n in os.environ if n.startswith(_SLURM_SHAPE)
        }
        variables |= dict.fromkeys(("SLURM_NODELIST", "SLURM_JOB_NODELIST"), ",".join(nodes))
        variables |= dict.fromkeys(("SLURM_NNODES", "SLURM_JOB_NUM_NODES"), str(len(nodes)))
        variables |= {
            "SLURM_NTASKS": str(ranks),
            "SLURM_TASKS_PER_NODE": ",".join(str(places.count(node)) for node in nodes),
            "SLURM_EXPORT_ENV": "ALL",
            # Or each step would wait for the CPUs and the memory that the others hold.
            "SLURM_OVERLAP": "1",
            "SLURM_WHOLE": "1",
            "SLURM_MEM_PER_NODE": "0",
        }
        if len(nodes) == 1:
            # Slurm would bind overlapping steps to the same cores. They share the worker's.
            mask = sum(1 << cpu for cpu in os.sched_getaffinity(0))
            variables["SLURM_CPU_BIND"] = f"quiet,mask_cpu:{mask:#x}"
        elif self._settings.cores > 1:
            # A site's default would bind a rank, with all its threads, to one core.
            variables["SLURM_CPU_BIND"] = "quiet,none"
        if len(nodes) < int(os.environ.get("SLURM_JOB_NUM_NODES", 1)):
            # The only way to tell `srun` the nodes without an argument.
            variables["SLURM_HOSTFILE"] = self._file("hosts", "\n".join(places) + "\n")
        return variables

    def _file(self, name: str, text: str) -> str:
        with self._lock:
            self._folder = self._folder or Path(tempfile.mkdtemp(prefix="distrel-share-"))
            if not (path := self._folder / name).exists():
                path.write_text(text)
                path.chmod(0o700)
        return str(path)
