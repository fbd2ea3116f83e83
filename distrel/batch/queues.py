"""Talking to a batch system, which may refuse, be slow or not answer at all."""

import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from distrel.batch.dialects import DIALECTS
from distrel.batch.dialects.base import Listed, number_of, value_of
from distrel.errors import DistrelError
from distrel.simulation.processes.gpus import VARIABLES as GPU_VARIABLES

ASK_SECONDS = 31.0
"""Between two looks at the queue. A batch system serves everyone, and sites forbid more."""
DOUBT_SECONDS = 120.0
"""How long a refusal in words that are not known here is taken for one that will pass."""
_COMMAND_SECONDS = 120
_LONGEST_PAUSE = 60.0

_TOO_MANY_JOBS = (
    r"Submit\w*Job|(?<!\(job )submit limit|would exceed|Maximum number of jobs|threshold reached"
    r"|jobs are allowed"
)
_SLURM_LIMIT = r"(?-i:\b(Assoc|QOS|Max)(?!\w*(Submit|Jobs|RunMin))[A-Z]\w+)"
"""Slurm ends every refusal by policy with "(job submit limit, ...)", and names the limit before.

One that does not count jobs or running ones is broken by this job alone, or is a spent budget.
"""

Outlook = Literal["unanswered", "passing", "lasting", "unknown"]
_OUTLOOKS: dict[Outlook, str] = {
    "unanswered": (
        r"timed? ?out(?! ?limit)|Zero Bytes|Communication (failure|error)|Connection reset"
        r"|End of File|failed receiving gdi|Unexpected message"
    ),
    "lasting": (
        r"invalid|unknown (queue|resource|option|account|project)|unrecognized|illegal|no such"
        r"|does not exist|cannot exceed|configuration is not available|More processors"
        r"|can ?not be satisfied|not permitted|permission denied|unauthorized|no suitable queues"
        r"|violates queue|Bad (queue|resource|UID|argument)|cannot use the queue|exceeds queue"
        r"|Too (many|few) (processors|tasks)|cannot locate feasible|could not be run|no access"
        rf"|{_SLURM_LIMIT}"
    ),
    "passing": (
        rf"{_TOO_MANY_JOBS}|Unable to contact|(cannot|can't|unable to) (connect|send)|refused"
        r"|temporarily|try again|retrying|not responding|is down|standby|maintenance|shut(ting )?"
        r"down|inactive or drain|not enabled|has been closed"
    ),
}

# These take precedence over a script's directives, or change what the commands answer.
_OVERRIDING = (
    *("SQUEUE_", "SCANCEL_", "LSB_BJOBS_FORMAT", "SBATCH_JOB_NAME", "SBATCH_WAIT", "SBATCH_ARRAY"),
    *("SBATCH_OUTPUT", "SBATCH_ERROR", "SBATCH_OPEN_MODE", "SBATCH_TIMELIMIT", "SBATCH_MEM_PER"),
    *("SBATCH_REQUEUE", "SBATCH_NO_REQUEUE", "SLURM_CLUSTERS", "SBATCH_CLUSTERS", "DISTREL_"),
    *GPU_VARIABLES,
)
_IF_DIRECTED = {
    "SBATCH_ACCOUNT": "#SBATCH -A ",
    "SBATCH_PARTITION": "#SBATCH -p ",
    "SBATCH_GRES": "#SBATCH --gres",
}
_NOT_THE_JOBS = ("SLURM_CONF", "SLURM_JWT", "PBS_CONF", "PBS_SERVER", "PBS_DEFAULT", "PBS_EXEC")


class Refusal(DistrelError):
    """A command failed, in the site's words. After an `unanswered` one, its job may be queued."""

    def __init__(self, words: str, outlook: Outlook | None = None) -> None:
        super().__init__(words)
        # Sites print their checks before the verdict, so the last line that says anything counts.
        verdicts = (
            verdict
            for lines in (words.splitlines()[-2:], words.splitlines())
            for verdict, pattern in _OUTLOOKS.items()
            if re.search(pattern, "\n".join(lines), re.IGNORECASE)
        )
        self.outlook: Outlook = outlook or next(verdicts, "unknown")

    @property
    def breaks_a_limit(self) -> bool:
        return self.outlook == "lasting" and bool(re.search(_SLURM_LIMIT, str(self)))

    @property
    def wants_fewer_jobs(self) -> bool:
        return self.outlook == "passing" and bool(re.search(_TOO_MANY_JOBS, str(self), re.I))


def pauses() -> Iterator[float]:
    pause = 2.0
    while True:
        yield pause
        pause = min(2 * pause, _LONGEST_PAUSE)


def clusters_of(kind: str, directives: Sequence[str], queue: str | None) -> str | None:
    """The other Slurm clusters, or the other PBS server, that such jobs go to."""
    if kind in ("pbs", "torque"):
        return (value_of(directives, "-q", "-q") or queue or "").partition("@")[2] or None
    if not kind.startswith("slurm"):
        return None
    given = value_of(directives, "-M", "--clusters?")
    return given or os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS") or None


class BatchSystem:
    def __init__(self, kind: str, clusters: str | None = None) -> None:
        self.kind = kind
        self.clusters = clusters
        self.dialect = DIALECTS[kind](self._run, clusters)

    def own_job(self) -> str | None:
        """The id of the job that this process runs in."""
        job = os.environ.get(self.dialect.job_variable, "")
        return job if job[:1].isdigit() else None

    def submit(self, script: str, folder: Path) -> str:
        """Queue the script from `folder`, and return the job's id. Raises `Refusal`."""
        answer = self._run(self._submit_command, script, folder)
        if job := self.dialect.job_id(answer):
            return job
        raise Refusal(f"{self.dialect.submit} gave no job id. It said: {answer}", "unanswered")

    def vet(self, script: str) -> None:
        """Raise if the job would certainly be refused. Only Slurm can be asked that."""
        if self.dialect.submit == "sbatch":
            try:
                self._run([*self._submit_command, "--test-only"], script)
            except Refusal as refusal:
                # This test also fails while the nodes are down, when a job would wait for them.
                if refusal.outlook == "lasting" and "node configuration" not in str(refusal):
                    raise

    def prove_access(self, script: str) -> None:
        """Raise unless jobs can be submitted and listed from this machine. None is queued."""
        if not shutil.which(self.dialect.submit):
            raise Refusal(f"{self.dialect.submit} was not found.", "lasting")
        self.listed()
        self.vet(script)

    def submit_once(
        self, script: str, folder: Path, name: str, wait: Callable[[Refusal, float], bool | None]
    ) -> str | None:
        """As `submit`, until there is a job of this name. `wait` pauses, or is true to give up."""
        may_be_queued = False
        for pause in pauses():
            try:
                if may_be_queued and (found := [j.id for j in self.listed() if j.name == name]):
                    return found[0]
                return self.submit(script, folder)
            except Refusal as refusal:
                may_be_queued |= refusal.outlook == "unanswered"
                if wait(refusal, pause):
                    break
        return None

    def listed(self) -> list[Listed]:
        """The user's jobs. Raises `DistrelError` if the system won't say."""
        return self.dialect.listed()

    def cancel(self, jobs: Collection[str]) -> bool:
        """False if that may not have worked. It also fails for a job that has just ended."""
        try:
            if jobs:
                self.dialect.cancel(jobs)
        except Refusal:
            return False
        return True

    def purge(self, is_ours: Callable[[Listed], bool], patience: float) -> int | None:
        """Cancel jobs until none is listed, and count them. None if some may be left."""
        give_up, pause = time.monotonic() + patience, 0.5
        seen: set[str] = set()
        while True:
            with suppress(DistrelError):
                ours = [job for job in self.listed() if is_ours(job)]
                live = [job.id for job in ours if job.state != "ending"]
                # A job can take minutes to end, as on a node that is down.
                if not ours or (not live and pause > 4):
                    return len(seen)
                seen |= set(live)
                self.cancel(live)
            if time.monotonic() > give_up:
                return None
            time.sleep(pause)
            pause = min(2 * pause, ASK_SECONDS)

    @property
    def _submit_command(self) -> list[str]:
        elsewhere = bool(self.clusters) and self.dialect.submit == "sbatch"
        return [self.dialect.submit, *[f"--clusters={self.clusters}"] * elsewhere]

    def _environment(self, script: str) -> dict[str, str]:
        dropped = [*_OVERRIDING, *(name for name, line in _IF_DIRECTED.items() if line in script)]
        if job := self.own_job():
            # The shape of this job would otherwise pass on to the ones that it submits.
            dropped += self.dialect.job_prefixes
            dropped += [n for n in ("TMPDIR", "TMP") if number_of(job) in os.environ.get(n, "")]
        return {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(tuple(dropped)) or name.startswith(_NOT_THE_JOBS)
        }

    def _run(self, command: list[str], script: str = "", folder: Path | None = None) -> str:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=self._environment(script),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="surrogateescape",
                start_new_session=True,  # Ctrl-C must not lose the id of a job that was queued.
            )
        except OSError as error:
            missing = isinstance(error, FileNotFoundError | PermissionError)
            words = f"{command[0]} could not be run: {error}"
            raise Refusal(words, "lasting" if missing else "passing") from None
        with process:
            try:
                out, errors = process.communicate(script, _COMMAND_SECONDS)
            except subprocess.TimeoutExpired:
                # The group, since many sites wrap these commands in scripts.
                os.killpg(process.pid, signal.SIGKILL)
                words = f"{command[0]} gave no answer in {_COMMAND_SECONDS} s"
                raise Refusal(words, "unanswered") from None
        if process.returncode:
            words = f"{command[0]} failed: {out}{errors}".strip()
            raise Refusal(words, "unanswered" if process.returncode < 0 else None)
        return out
