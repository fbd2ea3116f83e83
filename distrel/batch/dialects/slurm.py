"""Slurm. A job on another cluster of the site has an id such as "12;north"."""

import os
import re
from collections.abc import Collection
from itertools import groupby

from distrel.batch.dialects import base
from distrel.batch.dialects.base import Dialect, Listed, Resources, State, given

_IMPOSSIBLE = (
    r"Partition(Time|Node)Limit|PartitionConfig|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|BadConstraints|DependencyNeverSatisfied|\w+Max\w+Per(Job|Node)(Limit)?$|QOSMin|MaxMemPer"
)


class Slurm(Dialect):
    submit = "sbatch"
    marker = "#SBATCH"
    job_variable = "SLURM_JOB_ID"
    job_prefixes = ("SLURM_", "SLURMD_", "SRUN_")
    workers_only = (
        r"--(gres|gpu|exclusive|licenses|mem|nodes|ntasks|cpus-per|mincpus|tmp|tres-per"
        r"|(sockets|cores|threads)-per)|-[GLNnc]"
    )
    accepted = r"(?:Submitted batch job |^(?=\d+(?:;\S+)?$))(\d+(?:(?: on cluster |;)\S+)?)"

    def directives(self, wanted: Resources) -> list[str]:
        ours = [f"-J {wanted.name}", *given("-p ", wanted.queue), *given("-A ", wanted.account)]
        ours += [*_shape(wanted), f"-t {wanted.clock}"]
        ours += [f"-o {wanted.log or '/dev/null'}", "--open-mode=append"]
        ours += ["--requeue" if wanted.restartable else "--no-requeue"]
        ours += [f"--gres=gpu:{wanted.gpus}"] * wanted.asks_for_gpus
        # Of two such options the last one counts.
        last = given("--dependency=afterany:", wanted.after and base.number_of(wanted.after))
        if wanted.avoid:
            theirs = base.value_of(wanted.directives, "-x", "--exclude")
            last += [f"--exclude={','.join(filter(None, [theirs, *sorted(wanted.avoid)]))}"]
        if base.value_of(wanted.directives, "-J", "--job-name"):
            last += [f"-J {wanted.name}"]
        return [*ours, *wanted.directives, *last]

    def job_id(self, answer: str) -> str | None:
        found = super().job_id(answer)
        return found and found.replace(" on cluster ", ";")

    def listed(self) -> list[Listed]:
        command = ["squeue", "--all", "--noheader", "--format=%i|%T|%r|%j", f"--user={os.getuid()}"]
        jobs, suffix = [], f";{self.clusters}" if self.clusters else ""
        for line in self.ask(command + _on(self.clusters)).splitlines():
            if line.startswith("CLUSTER: "):
                suffix = f";{line.split()[1]}"
            elif line.count("|") >= 3:
                number, state, reason, name = line.strip().split("|", 3)
                reason = "" if reason == "None" else reason
                jobs.append(Listed(number + suffix, name, _state(state, reason), reason))
        return jobs

    def cancel(self, jobs: Collection[str]) -> None:
        places = sorted(job.partition(";")[::-1] for job in jobs)
        for cluster, group in groupby(places, key=lambda place: place[0]):
            self.ask(["scancel", *_on(cluster), *(number for *_, number in group)])


def cpus_of_node(cores: int, ranks: int) -> int:
    """A job gets whole tasks, and so not the cores that are left over."""
    return cores - cores % ranks


def _shape(wanted: Resources) -> list[str]:
    megabytes, cpus = wanted.megabytes, cpus_of_node(wanted.cores, wanted.ranks)
    if wanted.copies > 1 and wanted.nodes == 1 and not wanted.gpus:
        # Anywhere on the cluster, and so several on a node if they fit.
        each = max(megabytes // cpus, 1)
        return [f"-n {wanted.copies}", f"--cpus-per-task={cpus}", f"--mem-per-cpu={each}M"]
    nodes = wanted.nodes * wanted.copies
    tasks = [f"-N {nodes}", f"--ntasks-per-node={wanted.ranks}"]
    return [
        *(tasks if nodes * wanted.ranks > 1 else ["-n 1"]),
        f"--cpus-per-task={cpus // wanted.ranks}",
        f"--mem={megabytes}M" if megabytes % 1024 else f"--mem={megabytes // 1024}G",
    ]


def _on(clusters: str | None) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []


def _state(state: str, reason: str) -> State:
    if re.search(r"launch failed|requeued held|JobHoldMaxRequeue", reason.replace("_", " ")):
        return "error"
    if reason.startswith("JobHeld") or state.endswith(("_HOLD", "SPECIAL_EXIT")):
        return "held"
    if state == "PENDING":
        return "impossible" if re.match(_IMPOSSIBLE, reason) else "waiting"
    return "ending" if state == "COMPLETING" else "running"
