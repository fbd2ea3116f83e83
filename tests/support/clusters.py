"""A private Slurm of several hosts, a campaign on it, and ways to give both a bad day."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import distrel
from distrel.batch.site import Site, Submission
from distrel.storage.campaign import Control, Store
from tests.support import models

SUPPORT = Path(__file__).parent

# Before the real commands in PATH. It logs each call, and obeys files in `faults/`. A test may
# remove one at any moment, so each is opened once.
SHIM = """#!/bin/bash
name=${{0##*/}}
echo "$(date +%s.%N) $name $*" >>{folder}/commands
[[ $* != *--test-only* ]] || exec {real} "$@"
if cat {folder}/faults/$name-refuses >&2 2>/dev/null; then exit 1; fi
if [[ $name == sbatch ]] && limit=$(cat {folder}/faults/limit 2>/dev/null) &&
    (($({squeue} -h | wc -l) >= limit)); then
    echo "sbatch: error: AssocMaxSubmitJobLimit" >&2; exit 1
fi
if rm {folder}/faults/$name-times-out 2>/dev/null; then
    {real} "$@" >/dev/null
    echo "$name: error: Socket timed out on send/recv operation" >&2; exit 1
fi
exec {real} "$@"
"""
SUBMIT_LIMIT = (
    "sbatch: error: QOSMaxSubmitJobPerUserLimit\nsbatch: error: Batch job submission failed: Job "
    "violates accounting/QOS policy (job submit limit, user's size and/or time limits)"
)

JOB = """\
name = "bar"
seed = {seed}

[variables]
r = {{ distribution = "normal", mean = 9, std = 1 }}
s = {{ distribution = "normal", mean = 6, std = 1 }}

[method]
{method}

[model]
command = ["bash", "solver.sh", "{{{{ r:.17e }}}}", "{{{{ s:.17e }}}}"]
outputs.margin = {{ regex = 'margin (\\S+)' }}
{model}
"""
METHOD = 'name = "ak-mcs"\nbatch = 2\npopulation = 30000'
# While `hold` exists, calls after the first four do not finish. The log is the solver's own, so no
# check rests on the campaign's account of itself.
SOLVER = """\
cd {folder}
note() {{ echo "$1 $host $r $s ${{OLDPWD##*/}}" >>calls; }}
r=$1 s=$2 host=$(uname -n)
mv sick-first sick-$host 2>/dev/null
if [[ -e outage || -e sick-$host ]]; then note failed; echo "error 97" >&2; exit 1; fi
note started
sleep {seconds}
[[ $(grep -c ^finished calls) -lt 4 ]] || while [[ -e hold ]]; do sleep 0.2; done
{extra}
awk "BEGIN {{ printf \\"margin %.17e\\n\\", {margin} }}"
note finished
"""


def until(condition, seconds=300, pause=0.5):
    return models.until(condition, seconds, pause)


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        self.environment = {
            **os.environ,
            **dict.fromkeys(["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"], "1"),
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "OPENBLAS_NUM_THREADS": "1",
            "PATH": f"{folder}/bin:{os.environ['PATH']}",
        }

    def control(self, action, *words):
        command = [SUPPORT / "local-cluster", action, self.folder, *words]
        subprocess.run(command, check=True, stdin=subprocess.DEVNULL)

    def on(self, host, *words, cwd=None, check=True, **variables):
        done = subprocess.run(
            [SUPPORT / "local-cluster", "on", self.folder, host, *map(str, words)],
            cwd=cwd,
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def slurm(self, command, *words):
        """Unseen by the log of commands, and by its faults."""
        return self.on("login", shutil.which(command), *words).stdout

    def jobs(self, role=""):
        """(id, state, nodes) of those that have this in their name."""
        rows = (row.split("|") for row in self.slurm("squeue", "-ho", "%j|%i|%T|%N").splitlines())
        return [tuple(facts) for name, *facts in rows if role in name]

    def commands(self, name):
        """When distrel gave each."""
        rows = (row.split() for row in (self.folder / "commands").read_text().splitlines())
        return [float(row[0]) for row in rows if row[1] == name]

    def fault(self, name, text=""):
        """It appears with its whole text, or a command could meet a refusal without words."""
        (draft := self.folder / name).write_text(text)
        return draft.replace(self.folder / "faults" / name)

    def processes(self, host, pattern):
        return self.on(host, "pgrep", "-f", pattern, check=False).stdout.split()

    @contextmanager
    def slurm_down(self):
        """A restart of Slurm's controller, which keeps its jobs."""
        pid = (self.folder / "slurmctld.pid").read_text().strip()
        self.on("login", "bash", "-c", f"kill {pid}; while kill -0 {pid}; do sleep 0.1; done")
        try:
            yield
        finally:
            self.on("login", "bash", "-c", "/usr/sbin/slurmctld &>/dev/null")

    def start_grid_engine(self):
        script = SUPPORT / "local-gridengine"
        subprocess.run([script, "install"], check=True)
        settings = subprocess.check_output([script, "up", self.folder], text=True)
        self.environment |= dict(line.split("=", 1) for line in settings.splitlines())


@contextmanager
def private_cluster(nodes=3, settings=""):
    # Not pytest's folder, which is too long for a socket and closed to other users.
    folder = Path(tempfile.mkdtemp(prefix="slurm-", dir="/tmp"))
    folder.chmod(0o755)
    cluster = Cluster(folder)
    (folder / "extra.conf").write_text(settings)
    try:
        cluster.control("up", str(nodes))
        for name in ("bin", "faults"):
            (folder / name).mkdir()
        (folder / "commands").touch()
        for name in ("sbatch", "squeue", "scancel"):
            programs = {"real": shutil.which(name), "squeue": shutil.which("squeue")}
            (folder / "bin" / name).write_text(SHIM.format(folder=folder, **programs))
            (folder / "bin" / name).chmod(0o755)
        yield cluster
    finally:
        cluster.control("down")
        shutil.rmtree(folder, ignore_errors=True)


class Campaign:
    """A user's view of one, and its solver's."""

    def __init__(self, cluster, folder, name="c.zarr"):
        self.cluster, self.folder, self.path = cluster, folder, folder / name
        self.job()

    def job(self, model="", *, extra="", seconds=0, seed=1, method=METHOD, margin="$r - $s"):
        (self.folder / "job.toml").write_text(JOB.format(model=model, seed=seed, method=method))
        facts = {"extra": extra, "seconds": seconds, "margin": margin}
        solver = SOLVER.format(folder=shlex.quote(str(self.folder)), **facts)
        (self.folder / "solver.sh").write_text(solver)

    def profile(self, *lines, **keys):
        keys = {"kind": "slurm", "jobs": 1, "cores": 2, "memory": "1GB", "walltime": "20m"} | keys
        text = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        (self.folder / "site.toml").write_text("\n".join([*text, *lines]))
        return "site.toml"

    def distrel(self, *words, limit=800, **options):
        command = ["timeout", limit, sys.executable, "-m", "distrel", *words]
        return self.cluster.on("login", *command, cwd=self.folder, **options)

    def submit(self, *lines, **keys):
        where = ["--campaign", self.path, "--cluster", self.profile(*lines, **keys), "--json"]
        return json.loads(self.distrel("submit", "job.toml", *where).stdout)["job"]

    def status(self, **variables):
        return json.loads(self.distrel("status", self.path, "--json", **variables).stdout)

    def flag(self, name):
        (self.folder / name).touch()
        return self.folder / name

    def calls(self, event):
        """(host, r, s) each time that the solver `started`, `finished` or `failed`."""
        return [(host, float(r), float(s)) for host, r, s, _ in self._logged(event)]

    def controls(self):
        """How many finished calls only showed that the model works."""
        return sum(folder.startswith("control") for *_, folder in self._logged("finished"))

    def _logged(self, event):
        log = self.folder / "calls"
        rows = [line.split() for line in log.read_text().split("\n")[:-1]] if log.exists() else []
        return [row[1:] for row in rows if row[0] == event]

    def running(self):
        return len(self.calls("started")) - len(self.calls("finished"))

    def await_held(self, count=2):
        until(lambda: len(self.calls("finished")) >= 4 and self.running() >= count)
        until(lambda: Store(self.path).count_calls()[0] == len(self.calls("finished")))

    @property
    def activity(self):
        return Control(self.path).activity()

    @property
    def submission(self):
        return Submission.load(Site(self.path))

    @property
    def log(self):
        file = Site(self.path).log("controller")
        return file.read_text() if file.exists() else ""

    @property
    def controllers(self):
        """(pid, host) of each that has started."""
        return re.findall(r"Controller starting, as process (\d+) on (\S+)", self.log)

    def await_end(self, seconds=400):
        until(lambda: self.submission is None or self.submission.ended, seconds)
        return self.activity

    def undisturbed(self):
        """The result of the same job on this machine, with a solver that nothing troubles."""
        quiet = Path(tempfile.mkdtemp(dir=self.folder))
        shutil.copy(self.folder / "job.toml", quiet)
        lines = (self.folder / "solver.sh").read_text().splitlines()
        (quiet / "solver.sh").write_text(f"r=$1 s=$2\n{lines[-2]}\n")
        job = distrel.Job.load(quiet / "job.toml", ["model.gpus=0"])
        return distrel.run(job, quiet / "c.zarr", workers=0)

    def assert_unharmed(self, repeated=0):
        """It converges as if nothing had happened, and leaves nothing behind."""
        assert self.await_end().state == "converged", self.log
        found, expected = distrel.open_campaign(self.path).result, self.undisturbed()
        assert (found.pf, found.calls, found.failed_calls) == (expected.pf, expected.calls, 0)
        finished = Counter(call[1:] for call in self.calls("finished"))
        assert len(finished) == found.calls
        assert finished.total() <= found.calls + repeated
        self.assert_released()

    def assert_released(self):
        until(lambda: not self.cluster.jobs(), seconds=120, pause=1)
        assert not list(self.folder.rglob("*.pem"))
