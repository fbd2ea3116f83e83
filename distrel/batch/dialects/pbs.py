"""PBS Pro and OpenPBS, and Torque, which differs in how it asks for nodes.

An id such as "12.head" is kept whole. Given the number alone, `qdel` asks the default server.
"""

import getpass
import os
import re

from distrel.batch.dialects.base import Dialect, Listed, Resources, State, given
from distrel.errors import DistrelError

_STATES: dict[str, State] = {"Q": "waiting", "W": "waiting", "H": "held", "E": "ending"}


class Pbs(Dialect):
    submit = "qsub"
    marker = "#PBS"
    job_variable = "PBS_JOBID"
    job_prefixes = ("PBS_", "NCPUS", "OMP_NUM_THREADS")
    workers_only = r"-l .*(select=|place=|nodes=|gpus?=|mem=|lic|naccesspolicy)|-n$"
    can_avoid = False
    listing_commands = 2
    accepted = r"^(\d+(?:\.\S+)?)\s*$"

    def directives(self, wanted: Resources) -> list[str]:
        ours = [f"-N {wanted.name}", *given("-q ", wanted.queue)]
        ours += given("-A ", wanted.account or os.environ.get("PBS_ACCOUNT"))
        ours += [f"-l {self._nodes(wanted)}", f"-l walltime={wanted.clock}"]
        # PBS writes its output when the job ends, over whatever is there.
        ours += [f"-o {wanted.log}.system" if wanted.log else "-o /dev/null", "-j oe", "-V"]
        ours += ["-S /bin/bash", f"-r {'y' if wanted.restartable else 'n'}"]
        ours += given("-W depend=afterany:", wanted.after)
        return [*ours, *self._placement(wanted), *wanted.directives]

    def listed(self) -> list[Listed]:
        # The table of `qstat -u` cuts names short, and gives no reasons.
        server = ["-q", f"@{self.clusters}"] if self.clusters else []
        if not (ids := self.ask(["qselect", "-u", getpass.getuser(), *server]).split()):
            return []
        try:
            text = self.ask(["qstat", "-f", *ids])
        except DistrelError as error:  # One has just ended, and the others are still described.
            if not re.search(r"Unknown Job Id|has finished", text := str(error)):
                raise
        jobs = []
        for job, body in re.findall(r"(?ms)Job Id: (\d\S*)(.*?)(?=^Job Id: |\Z)", text):
            facts = dict(re.findall(r"(?m)^ +(\S+) = (.*)", body.replace("\n\t", "")))
            if (letter := facts.get("job_state", "")) in ("C", "F"):
                continue
            state, comment = _STATES.get(letter, "running"), facts.get("comment", "")
            if letter == "H" and "depend" in facts and not comment:
                state = "waiting"
            elif "too many failed attempts" in comment:
                state = "error"
            elif comment.startswith("Can Never Run"):
                state = "impossible"
            reason = comment or "H" * (letter == "H")
            jobs.append(Listed(job, facts.get("Job_Name", ""), state, reason))
        return jobs

    def _nodes(self, wanted: Resources) -> str:
        megabytes = f"mem={wanted.megabytes}MB"
        chunk = [f"select={wanted.nodes}", f"ncpus={wanted.cores}", megabytes]
        if wanted.ranks * wanted.nodes > 1:
            chunk += [f"mpiprocs={wanted.ranks}", f"ompthreads={wanted.threads}"]
        return ":".join(chunk + [f"ngpus={wanted.gpus}"] * wanted.asks_for_gpus)

    def _placement(self, wanted: Resources) -> list[str]:
        theirs = any("place=" in directive for directive in wanted.directives)
        return ["-l place=scatter"] * (wanted.nodes > 1 and not theirs)


class Torque(Pbs):
    def _nodes(self, wanted: Resources) -> str:
        gpus = f":gpus={wanted.gpus}" * wanted.asks_for_gpus
        return f"nodes={wanted.nodes}:ppn={wanted.cores}{gpus}"

    def _placement(self, wanted: Resources) -> list[str]:
        return [f"-l mem={wanted.megabytes * wanted.nodes}mb"]
