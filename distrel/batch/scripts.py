"""The commands and batch scripts that start workers and controllers.

Paths are quoted, and never stand in a directive. Only a profile's `setup` and `directives` are
taken as they are written.
"""

import math
import os
import re
import shlex
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

from distrel.batch.detached import controller_command
from distrel.batch.dialects.base import Resources
from distrel.batch.dialects.slurm import cpus_of_node
from distrel.batch.profile import Layout, Profile, lay_out
from distrel.batch.queues import BatchSystem, Refusal, clusters_of
from distrel.batch.site import CONTROLLER, CONTROLLER_ADVICE, Site
from distrel.errors import InputError
from distrel.simulation.processes.guarded import thread_limits
from distrel.simulation.settings import ModelSettings

DEADLINE_VARIABLE = "DISTREL_DEADLINE"
"""In a batch job's environment: when its wall time ends, in seconds since the epoch."""
NAME_VARIABLE = "DISTREL_CONTROLLER"
"""In a controller job's environment: the name that the submission knows it by."""

# As `set -e`, but not inside the files that a line sources, which are rarely written for it.
_WATCH = """distrel_depth=${#BASH_SOURCE[@]}
trap '[ ${#BASH_SOURCE[@]} != $distrel_depth ] || distrel_fail "setup failed: $BASH_COMMAND"' ERR"""
# Not $HOSTNAME, which many sites export, and which then names the host that submitted the job.
_FAIL = 'distrel_fail() { echo "distrel: on $(uname -n), $1" >&2; %sexit 1; }'
# What worked for its predecessor fails only for a while, and nobody else would carry on.
_TRY_AGAIN = '((DISTREL_TRIES++ < 10)) && export DISTREL_TRIES && sleep 60 && exec bash "$0"; '
# `srun` takes these for options. From Slurm 23.11 the first makes it ignore --whole, and it is
# fatal if the first two disagree, or the first and the third are both set. From 26.05 the fourth
# excludes --gres. The bindings are those of any step that this one is started from.
_INHERITED = (
    *("SLURM_CPUS_PER_TASK", "SLURM_TRES_PER_TASK", "SLURM_CPUS_PER_GPU", "SLURM_GPUS_PER_NODE"),
    *("SLURM_CPU_BIND", "SLURM_CPU_BIND_LIST", "SLURM_CPU_BIND_TYPE"),
)


@dataclass(frozen=True)
class Scripts:
    profile: Profile
    site: Site
    model: ModelSettings
    directory: Path
    """Where the user gave the command, and where set-up lines run."""

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.profile, self.model)

    @cached_property
    def workers_system(self) -> BatchSystem:
        kind, queue = self.profile.kind, self.profile.queue
        return BatchSystem(kind, clusters_of(kind, self.profile.directives, queue))

    @cached_property
    def controllers_system(self) -> BatchSystem:
        kind, queue = self.profile.kind, self.profile.controller.queue or self.profile.queue
        return BatchSystem(kind, clusters_of(kind, self._controller_directives, queue))

    def vet(self) -> None:
        """Raise if the workers' job or the controller's would certainly be refused."""
        if self.profile.has_worker_jobs:
            self.workers_system.vet(self.worker("worker"))
        if self.profile.kind != "local":
            try:
                self.controllers_system.vet(self.controller())
            except Refusal as refusal:
                raise self.advised(refusal) from None

    def advised(self, refusal: Refusal) -> Refusal:
        """A refusal of the controller's job, with the keys that shape it."""
        if refusal.outlook in ("lasting", "unknown") and self.profile.has_worker_jobs:
            return Refusal(f"{refusal}\n{CONTROLLER_ADVICE}", refusal.outlook)
        return refusal

    def worker(self, name: str, avoid: Collection[str] = ()) -> str:
        """The script of one worker job."""
        wanted = replace(self._resources("worker", name), avoid=avoid)
        limits = " ".join(f"{key}={value}" for key, value in thread_limits(1).items())
        command = self._worker_command(name, self.layout.workers)
        if self.layout.groups > 1:
            command = [*self._srun("--overlap", "--mem=0"), *command]
        lines = self._opening(self.workers_system, wanted, name, name)
        return _text([*lines, f"export {limits}", " ".join(map(_quote, command))])

    def local_command(self, name: str) -> list[str]:
        """The command of one worker on this machine."""
        command = self._worker_command(name, 1)
        script = _text([_FAIL % "", *self._setup(), 'exec "$@"'])
        return ["bash", "-c", script, "bash", *command] if self.profile.setup else command

    def step_command(self, name: str) -> list[str]:
        """The command of one worker job inside a Slurm allocation."""
        profile = self.profile
        shape = ["--exact", self._step_memory()]
        shape += [f"--gres=gpu:{profile.gpus}"] * bool(profile.gpus)
        return [*self._srun(*shape), *self._worker_command(name, self.layout.workers)]

    def example_worker(self) -> str:
        """What starts a worker job, to be shown."""
        if self.profile.kind == "local":
            return shlex.join(self.local_command("worker")) + "\n"
        if self.profile.kind == "slurm-allocation":
            return shlex.join(self.step_command("worker")) + "\n"
        return self.worker("worker")

    def controller(self, name: str = CONTROLLER, after: str | None = None) -> str:
        """The script that hosts the scheduler and the controller, once job `after` has ended."""
        profile, own = self.profile, self.profile.controller
        command = controller_command(self._python, str(self.site.campaign))
        last = f"exec {' '.join(map(_quote, command))}"
        if profile.kind == "local":
            return _text(["#!/usr/bin/env bash", *self._body(CONTROLLER, _FAIL % ""), last])
        wanted = self._resources("successor" if after else CONTROLLER, name, CONTROLLER)
        if profile.kind == "slurm-allocation":
            wanted = replace(wanted, copies=profile.jobs)
        else:
            wanted = replace(wanted, cores=own.cores, memory=own.memory, nodes=1, gpus=0, ranks=1)
        wanted = replace(
            wanted,
            walltime=own.walltime or wanted.walltime,
            queue=own.queue or wanted.queue,
            directives=self._controller_directives,
            restartable=True,
            after=after,
        )
        lines = self._opening(self.controllers_system, wanted, name, CONTROLLER)
        return _text([*lines, f"export {NAME_VARIABLE}={_quote(name)}", last])

    @property
    def _python(self) -> str:
        return self.profile.python or sys.executable

    @property
    def _controller_directives(self) -> Sequence[str]:
        profile = self.profile
        if profile.controller.directives is not None:
            return profile.controller.directives
        if profile.kind == "slurm-allocation":
            return profile.directives
        return self.workers_system.dialect.for_controller(profile.directives)

    def _resources(self, role: str, name: str, log: str | None = None) -> Resources:
        profile, shared = self.profile, Profile.model_fields
        # Jobs are submitted from the site's folder. Slurm takes these for patterns, also there.
        usable = not re.search(r"[%\\]", str(self.site.folder))
        return Resources(
            **{f.name: getattr(profile, f.name) for f in fields(Resources) if f.name in shared},
            name=self.site.job_name(role, name),
            log=self.site.log(log or name).name if usable else None,
            ranks=self.layout.ranks,
            threads=self.model.cores,
        )

    def _worker_command(self, name: str, workers: int) -> list[str]:
        profile, model = self.profile, self.model
        command = [self._python, "-P", "-m", "distrel.execution.agent", "--name", name]
        command += ["--workers", str(workers), "--cores", str(model.ranks * model.cores)]
        if profile.kind == "local":
            command += ["--local"]
        else:
            command += ["--span", str(self.layout.span), "--cpus", str(self._node_cpus)]
            command += ["--interface", profile.interface] if profile.interface else []
        command += ["--scratch", profile.scratch] if profile.scratch else []
        return [*command, str(self.site.campaign)]

    def _srun(self, *shape: str) -> list[str]:
        """One task on each node of a worker job, with all its CPUs there."""
        nodes = self.profile.nodes
        places = [f"--nodes={nodes}", f"--ntasks={nodes}", "--ntasks-per-node=1"]
        places += [f"--cpus-per-task={self._node_cpus}"]
        clean = ["env", *(f"-u{name}" for name in _INHERITED)]
        return [*clean, "srun", *places, *shape, "--mpi=none", "--wait=0", "--export=ALL"]

    @property
    def _node_cpus(self) -> int:
        assert self.profile.cores
        return cpus_of_node(self.profile.cores, self.layout.ranks)

    def _step_memory(self) -> str:
        """A step that names none takes all of its node's, and keeps the other steps waiting."""
        profile = self.profile
        assert profile.memory
        megabytes = profile.memory // 2**20
        # An allocation that the user made may hold less than the profile says.
        if granted := int(os.environ.get("SLURM_MEM_PER_NODE", 0)):
            nodes = int(os.environ.get("SLURM_JOB_NUM_NODES", 1))
            steps = math.ceil(profile.jobs * profile.nodes / nodes)
            return f"--mem={min(megabytes, granted // steps)}M"
        each = max(megabytes // self._node_cpus, 1)
        return f"--mem-per-cpu={min(each, int(os.environ.get('SLURM_MEM_PER_CPU', each)))}M"

    def _opening(self, system: BatchSystem, wanted: Resources, name: str, log: str) -> list[str]:
        end = f"$(($(date +%s) + {int(wanted.walltime)}))"
        return [
            "#!/usr/bin/env bash",
            system.dialect.header(wanted),
            "",
            f"export {DEADLINE_VARIABLE}=${{{DEADLINE_VARIABLE}:-{end}}}",
            f"distrel_ending={_quote(self.site.endings / name)}",
            'trap \'echo "${SLURMD_NODENAME:-$(uname -n)}" >"$distrel_ending"\' EXIT',
            *self._body(log, _FAIL % (_TRY_AGAIN if wanted.after else "")),
        ]

    def _body(self, log: str, fail: str) -> list[str]:
        python = _quote(self._python)
        return [
            fail,
            f"exec >>{_quote(self.site.log(log))} 2>&1 || distrel_fail 'the campaign is not there'",
            f"cd {_quote(self.directory)} || distrel_fail 'the folder of the command is not there'",
            *self._setup(),
            f"command -v {python} >/dev/null || distrel_fail 'there is no Python at '{python}",
        ]

    def _setup(self) -> list[str]:
        return [_WATCH, *self.profile.setup, "trap - ERR"] if self.profile.setup else []


def _text(lines: Sequence[str]) -> str:
    return "\n".join(lines) + "\n"


def _quote(word: str | Path) -> str:
    # A shell would keep a line break inside quotes, but SGE and LSF read directives from any line.
    if re.search(r"[\x00-\x1f]", str(word)):
        raise InputError(f"{str(word)!r} has a control character in it. Choose another path.")
    return shlex.quote(str(word))
