"""Grid Engine, in its free and its commercial forms."""

import getpass
import re
from contextlib import suppress
from functools import cached_property
from xml.etree import ElementTree

from distrel.batch.dialects.base import Dialect, Listed, Resources, State, given
from distrel.errors import DistrelError

_FIELDS = ("JB_job_number", "JB_name", "state")
_errors: dict[str, str] = {}
"""By job. It takes a command of its own, which a watcher must not give again and again."""


class GridEngine(Dialect):
    submit = "qsub"
    marker = "#$"
    job_variable = "JOB_ID"
    job_prefixes = (
        *("JOB_", "NSLOTS", "NHOSTS", "NQUEUES", "PE_HOSTFILE", "RESTARTED"),
        *("SGE_O_", "SGE_TASK_", "SGE_HGR_", "SGE_BINDING", "SGE_JOB_", "SGE_STD"),
    )
    workers_only = r"-l .*(gpu|excl|lic|mem)|-pe |-binding "
    accepted = r"(?:Your job |^(?=\d+$))(\d+)"

    def directives(self, wanted: Resources) -> list[str]:
        slots, each = wanted.cores * wanted.nodes, max(wanted.megabytes // wanted.cores, 1)
        ours = [f"-N {wanted.name}", *given("-q ", wanted.queue), *given("-P ", wanted.account)]
        ours += [f"-l {wanted.memory_resource or self._memory_resource}={each}M"]
        ours += [f"-l h_rt={wanted.clock}", "-cwd", "-j y"]
        ours += [f"-o {wanted.log}.system" if wanted.log else "-o /dev/null", "-S /bin/bash", "-V"]
        ours += [f"-r {'y' if wanted.restartable else 'n'}"]
        ours += [f"-pe {wanted.parallel_environment} {slots}"] * (slots > 1)
        ours += [f"-l gpu={wanted.gpus}"] * wanted.asks_for_gpus
        ours += given("-hold_jid ", wanted.after)
        ours += [f"-l hostname=!({'|'.join(sorted(wanted.avoid))})"] * bool(wanted.avoid)
        return [*ours, *wanted.directives]

    def listed(self) -> list[Listed]:
        answer = self.ask(["qstat", "-xml", "-u", getpass.getuser()])
        try:
            tree = ElementTree.fromstring(answer)
        except ElementTree.ParseError:
            tree = None
        if tree is None or tree.tag != "job_info":  # It reports a silent master with exit code 0.
            raise DistrelError(f"qstat failed: {answer.strip()}")
        jobs = []
        for job in tree.iter("job_list"):
            number, name, letters = (job.findtext(key, "") for key in _FIELDS)
            state = _state(letters)
            reason = letters if state in ("held", "error") else ""
            if state == "error" and name.startswith("distrel"):
                reason += self._error(number)
            jobs.append(Listed(number, name, state, reason))
        return jobs

    def _error(self, job: str) -> str:
        if job not in _errors:
            with suppress(DistrelError):
                found = re.search(r"error reason\s+\d+:\s*(.*)", self.ask(["qstat", "-j", job]))
                _errors[job] = f": {found[1]}" if found else ""
        return _errors.get(job, "")

    @cached_property
    def _memory_resource(self) -> str:
        """Every Grid Engine has `mem_free`. Only Univa's has `m_mem_free`, and reserves by it."""
        with suppress(DistrelError):
            if re.search(r"(?m)^m_mem_free\s", self.ask(["qconf", "-sc"])):
                return "m_mem_free"
        return "mem_free"


def _state(letters: str) -> State:
    if "d" in letters:
        return "ending"
    if "E" in letters:
        return "error"
    if "q" in letters:
        return "held" if "h" in letters else "waiting"
    return "running"
