"""IBM Spectrum LSF."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

from distrel.batch.dialects.base import Dialect, Listed, Resources, State, given
from distrel.errors import DistrelError

_STATES: dict[str, State] = {"PEND": "waiting", "WAIT": "waiting", "PSUSP": "held"}


class Lsf(Dialect):
    submit = "bsub"
    delete = "bkill"
    marker = "#BSUB"
    job_variable = "LSB_JOBID"
    job_prefixes = ("LSB_JOB", "LSB_HOSTS", "LSB_MCPU_", "LSB_DJOB_", "LSB_AFFINITY_", "LS_JOBPID")
    workers_only = r"-(x|gpu|n|nnodes|M)\b|-R .*(rusage|span|affinity|gpu)"
    accepted = r"Job <(\d+)>"

    def directives(self, wanted: Resources) -> list[str]:
        hours, minutes = divmod(math.ceil(wanted.walltime / 60), 60)
        unit, slots = _unit_for_limits(), wanted.cores * wanted.nodes
        ours = [f"-J {wanted.name}", *given("-q ", wanted.queue)]
        ours += [f'-P "{wanted.account}"'] * bool(wanted.account)
        ours += [f"-n {slots}", f"-M {math.ceil(wanted.memory / unit)}"]
        ours += [f"-W {hours:02d}:{minutes:02d}"]
        # LSF writes its output when the job ends.
        ours += [f"-o {wanted.log}.system" if wanted.log else "-o /dev/null"]
        ours += ["-r" if wanted.restartable else "-rn"]
        if not any("mem=" in directive for directive in wanted.directives):
            # A reservation is in MB, unless limits have a larger unit. It may have decimals.
            reserved = wanted.megabytes * 2**20 * 1000 // max(unit, 2**20) / 1000
            ours += [f'-R "rusage[mem={reserved:.12g}]"']
        span = f"ptile={wanted.cores}" if wanted.nodes > 1 else "hosts=1"
        ours += [f'-R "span[{span}]"'] * (slots > 1)
        ours += [f'-gpu "num={wanted.gpus}"'] * wanted.asks_for_gpus
        ours += [f'-w "ended({wanted.after})"'] * bool(wanted.after)
        ours += [f"-R \"select[hname!='{host}']\"" for host in sorted(wanted.avoid)]
        return [*ours, *wanted.directives]

    def listed(self) -> list[Listed]:
        try:
            answer = self.ask(["bjobs", "-noheader", "-o", "jobid stat job_name delimiter='|'"])
        except DistrelError as error:
            if "No unfinished job found" in str(error):
                return []
            raise
        rows = [line.strip().split("|", 2) for line in answer.splitlines() if line.count("|") > 1]
        return [
            Listed(number, name, _STATES.get(state, "running"), state * (state == "PSUSP"))
            for number, state, name in rows
        ]


def _unit_for_limits() -> int:
    """In bytes, from the site's lsf.conf. It is KB if that names none."""
    folder = os.environ.get("LSF_ENVDIR") or os.environ.get("LSF_CONFDIR") or "/etc"
    with suppress(OSError, IndexError):
        text = Path(folder, "lsf.conf").read_text(errors="replace")
        letter = re.findall(r"""(?m)^\s*LSF_UNIT_FOR_LIMITS\s*=\s*["']?([KMGTPE])""", text.upper())
        return 1 << 10 * (1 + "KMGTPE".index(letter[-1]))
    return 1024
