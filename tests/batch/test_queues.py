"""Commands that refuse, hang or are misled by the environment. Scripts stand in for them here."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from distrel.batch.continuation import queue_first
from distrel.batch.fleet import Fleet
from distrel.batch.launchers import BatchLauncher
from distrel.batch.queues import BatchSystem, Refusal
from distrel.batch.site import Site, Submission, submission_state
from distrel.errors import DistrelError
from tests.batch.sample import scripts
from tests.support.clusters import SUBMIT_LIMIT
from tests.support.models import lines

FAILED = "sbatch: error: Batch job submission failed: "

# What Slurm 23.11 and later make of the CPUs of a step: src/srun/opt.c and launch.c.
SRUN = """
cpus=$SLURM_CPUS_PER_TASK
for word; do case $word in --cpus-per-task=*) cpus=${word#*=};; esac; done
if [ "$SLURM_TRES_PER_TASK" ] && [ "$SLURM_TRES_PER_TASK" != "cpu=$SLURM_CPUS_PER_TASK" ]; then
    echo "srun: fatal: cpus-per-task set by two different environment variables"; exit 1
fi
echo "${cpus:-all}" >cpus
"""
# A bare number means the default server's job, and `qselect` asks one server: get_server.c.
PBS = """
case ${0##*/} in
qsub) echo 7.far;;
qselect) case "$*" in *@far) echo 7.far;; *) echo 7.near;; esac;;
qstat) printf 'Job Id: %s\\n    Job_Name = a\\n    job_state = R\\n' "$2";;
qdel) case $1 in *.*) echo "$1";; *) echo "$1.near";; esac >deleted;;
esac
"""


def by_policy(limit):
    return SUBMIT_LIMIT.replace("QOSMaxSubmitJobPerUserLimit", limit)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return install


@pytest.mark.parametrize(
    ("words", "outlook"),
    [
        (SUBMIT_LIMIT, "passing"),
        (by_policy("AssocGrpSubmitJobsLimit"), "passing"),
        (by_policy("MaxSubmitJobsPerAccount"), "passing"),
        (by_policy("QOSMaxWallDurationPerJobLimit"), "lasting"),
        (by_policy("QOSMinGRES"), "lasting"),
        (by_policy("QOSMaxGRESPerUser"), "lasting"),
        (by_policy("AssocGrpCPUMinutesLimit"), "lasting"),
        (by_policy("AssocGrpBillingMinutes"), "lasting"),
        (SUBMIT_LIMIT.partition("\n")[2], "unknown"),
        ("Too few tasks requested. Job not submitted.", "lasting"),
        (FAILED + "Invalid account or account/partition combination specified", "lasting"),
        (FAILED + "Requested time limit is invalid (missing or exceeds some limit)", "lasting"),
        (FAILED + "Unable to contact slurm controller (connect failure)", "passing"),
        (FAILED + "Socket timed out on send/recv operation", "unanswered"),
        (f"Looking for invalid paths... OK\n\n{FAILED}Resource temporarily unavailable", "passing"),
        ("qsub: would exceed queue generic's per-user limit", "passing"),
        ("qsub: would exceed complex's per-user limit", "passing"),
        ("qsub: Job exceeds queue resource limits", "lasting"),
        ("qsub: Unknown queue", "lasting"),
        ("Unable to run job: job rejected: only 100 jobs are allowed per user", "passing"),
        ("Pending job threshold reached. Job not submitted.", "passing"),
        ("The site has its own words", "unknown"),
    ],
)
def test_a_refusal_that_will_pass_is_told_from_one_that_will_not(words, outlook):
    assert Refusal(words).outlook == outlook


def test_a_controller_that_a_gpu_queue_refuses_fails_at_once(command, tmp_path):
    command("sbatch", f'grep -q gres=gpu || {{ echo "{by_policy("QOSMinGRES")}"; exit 1; }}')
    made = scripts(tmp_path, "slurm", gpus=1)
    for attempt in (made.vet, lambda: queue_first(made, Submission("."), pytest.fail)):
        with pytest.raises(DistrelError, match=r"(?s)QOSMinGRES.*controller\.queue"):
            attempt()


def test_a_spent_budget_ends_a_campaign_that_has_no_job_left(command, tmp_path):
    command("sbatch", f'echo "{by_policy("AssocGrpCPUMinutesLimit")}"; exit 1')
    launcher = BatchLauncher(scripts(tmp_path, "slurm"))
    launcher.has_worked = True
    with pytest.raises(DistrelError, match="AssocGrpCPUMinutesLimit"):
        Fleet(launcher, 1, "worker").tend({})


@pytest.mark.parametrize("kind", ["slurm", "slurm-allocation"])
@pytest.mark.parametrize(("ranks", "cpus"), [(8, "32"), (6, "30")])
@pytest.mark.parametrize("granted", ["1", "2"], ids=["as asked", "raised for the memory"])
def test_a_step_gets_all_the_cpus_of_its_node(command, tmp_path, kind, ranks, cpus, granted):
    command("srun", SRUN)
    made = scripts(tmp_path, kind, model={"ranks": ranks}, nodes=2, cores=32)
    made.site.endings.mkdir(parents=True)
    job = {"SLURM_CPUS_PER_TASK": granted, "SLURM_TRES_PER_TASK": "cpu=1"}
    subprocess.run(["bash", "-c", made.example_worker()], env=os.environ | job, check=True)
    assert lines(tmp_path / "cpus") == [cpus]


@pytest.mark.parametrize("keys", [{"queue": "long@far"}, {"directives": ["-q @far"]}])
def test_a_job_on_another_pbs_server_is_found_and_deleted_there(command, tmp_path, keys):
    for name in ("qsub", "qselect", "qstat", "qdel"):
        command(name, PBS)
    system = scripts(tmp_path, "pbs", **keys).workers_system
    job = system.submit("", tmp_path)
    system.cancel([job])
    assert (
        [each.id for each in system.listed()] == lines(tmp_path / "deleted") == [job] == ["7.far"]
    )


def test_a_submission_that_hangs_after_queueing_is_not_repeated(command, tmp_path, monkeypatch):
    monkeypatch.setattr("distrel.batch.queues._COMMAND_SECONDS", 1)
    command("sbatch", "echo '12|PENDING|None|ours' >>queue; sleep 600")
    command("squeue", "[ -e asked ] && exec cat queue; touch asked; echo is down; exit 1")
    outlooks = []
    job = BatchSystem("slurm").submit_once(
        "", tmp_path, "ours", lambda refusal, _: outlooks.append(refusal.outlook)
    )
    assert (job, len(lines(tmp_path / "queue"))) == ("12", 1)
    assert (outlooks[0], outlooks[-1]) == ("unanswered", "passing")


def test_commands_see_the_users_modules_but_not_what_would_mislead_them(
    command, tmp_path, monkeypatch
):
    kept = {"LOADEDMODULES", "SLURM_CONF", "SBATCH_QOS"}
    dropped = {"SQUEUE_STATES", "SBATCH_ACCOUNT", "SLURM_JOB_ID", "SLURM_MEM_PER_NODE"}
    dropped |= {"CUDA_VISIBLE_DEVICES"}
    for name in kept | dropped:
        monkeypatch.setenv(name, "1")
    command("sbatch", "env >seen; echo Submitted batch job 12")
    BatchSystem("slurm").submit("#SBATCH -A ours", tmp_path)
    assert {line.partition("=")[0] for line in lines(tmp_path / "seen")} & (kept | dropped) == kept


def test_watchers_share_one_look_at_the_queue(command, tmp_path):
    command("squeue", "echo >>asked; sleep 0.2; echo '12|PENDING|Priority|ours'")
    Submission(".", {"kind": "slurm"}, job="12").save(Site(tmp_path))
    with ThreadPoolExecutor() as pool:
        answers = set(pool.map(submission_state, [tmp_path] * 3))
    assert answers == {"queued as job 12, which waits (Priority)"}
    assert len(lines(tmp_path / "asked")) == 1
