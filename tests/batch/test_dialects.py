"""Each batch system's language. The answers here are stand-ins for real ones."""

import pytest

from distrel.batch.dialects import DIALECTS
from distrel.batch.dialects.base import Listed
from distrel.errors import DistrelError
from tests.batch.sample import directives, scripts

QSTAT = """\
Job Id: 7.head
    Job_Name = distrel-worker-a-long-name-that-qstat-
\tfolds
    job_state = R

Job Id: 8.head
    Job_Name = next
    job_state = H
    depend = afterany:7.head

Job Id: 9.head
    Job_Name = broken
    job_state = H
    comment = job held, too many failed attempts to run

Job Id: 10.head
    Job_Name = huge
    job_state = Q
    comment = Can Never Run: Insufficient amount of resource: ncpus

Job Id: 11.head
    Job_Name = done
    job_state = C
"""


def dialect(kind, clusters=None, **answers):
    """With the list of the commands that it gives."""
    given = []

    def ask(command):
        given.append(command)
        if isinstance(answer := answers.get(command[0], ""), Exception):
            raise answer
        return answer

    return DIALECTS[kind](ask, clusters), given


@pytest.mark.parametrize(
    ("kind", "answer", "job"),
    [
        ("slurm", "You have 1200 hours left\nSubmitted batch job 12\n", "12"),
        ("slurm", "Submitted batch job 12 on cluster north\n", "12;north"),
        ("slurm", "12;north\n", "12;north"),
        ("slurm", "You have 1200 hours left\n", None),
        ("pbs", "Project 44 is charged\n12.head.site.org\n", "12.head.site.org"),
        ("sge", 'Your job 12 ("run 5") has been submitted\n', "12"),
        ("lsf", "Job <12> is submitted to queue <q4>.\n", "12"),
    ],
)
def test_the_id_is_found_among_a_sites_notices(kind, answer, job):
    assert dialect(kind)[0].job_id(answer) == job


def test_jobs_on_other_slurm_clusters_are_listed_and_cancelled_there():
    answer = "CLUSTER: north\n12|RUNNING|None|a\n\nCLUSTER: south\n12|PENDING|JobHeldAdmin|b\n"
    slurm, given = dialect("slurm", "north,south", squeue=answer)
    jobs = slurm.listed()
    assert jobs == [
        Listed("12;north", "a", "running"),
        Listed("12;south", "b", "held", "JobHeldAdmin"),
    ]
    slurm.cancel([jobs[1].id])
    assert "--clusters=north,south" in given[0]
    assert given[1:] == [["scancel", "--clusters=south", "12"]]


@pytest.mark.parametrize(
    ("reason", "state"),
    [
        ("Priority", "waiting"),
        ("QOSMaxJobsPerUserLimit", "waiting"),
        ("ReqNodeNotAvail, Reserved for maintenance", "waiting"),
        ("QOSMaxWallDurationPerJobLimit", "impossible"),
        ("PartitionTimeLimit", "impossible"),
        ("QOSMinGRES", "impossible"),
        ("JobHoldMaxRequeue", "error"),
        ("AssocGrpCpuLimit", "waiting"),
        ("launch failed requeued held", "error"),
    ],
)
def test_slurms_reason_tells_whether_a_job_can_still_start(reason, state):
    [job] = dialect("slurm", squeue=f"12|PENDING|{reason}|a\n")[0].listed()
    assert (job.state, reason in job.fate) == (state, True)


@pytest.mark.parametrize("gone", [False, True], ids=["all there", "one just ended"])
def test_pbs_jobs_are_listed_with_whole_names_and_reasons(gone):
    qstat = DistrelError(f"qstat failed: {QSTAT}qstat: Unknown Job Id 6.head") if gone else QSTAT
    jobs = dialect("pbs", qselect="7.head\n8.head\n", qstat=qstat)[0].listed()
    assert [job.state for job in jobs] == ["running", "waiting", "error", "impossible"]
    assert jobs[0].name == "distrel-worker-a-long-name-that-qstat-folds"


def test_a_pbs_successor_waits_for_the_job_of_the_right_server(tmp_path):
    made = scripts(tmp_path, "pbs", controller={"queue": "serial@far"})
    assert (made.workers_system.clusters, made.controllers_system.clusters) == (None, "far")
    assert "-W depend=afterany:12.far" in directives(made.controller(after="12.far"))
    slurm = scripts(tmp_path, "slurm").controller(after="12;north")
    assert "--dependency=afterany:12" in directives(slurm)


@pytest.mark.parametrize(
    ("kind", "wanted"),
    [
        ("slurm", "--mem=191001M"),
        ("slurm-allocation", "--mem-per-cpu=23875M"),
        ("pbs", "-l select=1:ncpus=8:mem=191001MB"),
        ("sge", "-l mem_free=23875M"),
        ("lsf", '-R "rusage[mem=191001]"'),
    ],
)
def test_no_more_memory_is_asked_for_than_the_profile_says(tmp_path, kind, wanted):
    made = scripts(tmp_path, kind, memory="191001MiB")
    script = made.controller() if kind == "slurm-allocation" else made.worker("w")
    assert wanted in directives(script)


def test_lsf_counts_memory_in_the_sites_unit(tmp_path, monkeypatch):
    (tmp_path / "lsf.conf").write_text("# LSF_UNIT_FOR_LIMITS=KB\nLSF_UNIT_FOR_LIMITS=GB\n")
    monkeypatch.setenv("LSF_ENVDIR", str(tmp_path))
    script = scripts(tmp_path, "lsf", memory="1536MiB").worker("w")
    assert {"-M 2", '-R "rusage[mem=1.5]"'} <= directives(script)


def test_an_empty_queue_is_told_from_a_silent_one():
    assert dialect("lsf", bjobs=DistrelError("No unfinished job found"))[0].listed() == []
    assert dialect("lsf", bjobs="12|PSUSP|a\n")[0].listed() == [Listed("12", "a", "held", "PSUSP")]
    for kind, answers in [
        ("lsf", {"bjobs": DistrelError("LSF is down")}),
        ("pbs", {"qselect": "7", "qstat": DistrelError("cannot connect to server")}),
        ("sge", {"qstat": "<comunication_error/>"}),
    ]:
        with pytest.raises(DistrelError):
            dialect(kind, **answers)[0].listed()


@pytest.mark.parametrize(
    ("kind", "wanted"),
    [
        ("slurm", {"-N 2", "--ntasks-per-node=4", "--cpus-per-task=2", "--gres=gpu:4"}),
        ("pbs", {"-l select=2:ncpus=8:mem=8192MB:mpiprocs=4:ompthreads=2:ngpus=4"}),
        ("torque", {"-l nodes=2:ppn=8:gpus=4", "-l mem=16384mb"}),
        ("sge", {"-pe smp 16", "-l gpu=4"}),
        ("lsf", {"-n 16", '-R "span[ptile=8]"', '-gpu "num=4"'}),
    ],
)
def test_a_job_has_a_slot_for_each_rank(tmp_path, kind, wanted):
    made = scripts(tmp_path, kind, model={"ranks": 8, "cores": 2}, nodes=2, gpus=4)
    assert wanted <= directives(made.worker("w"))
    assert not wanted & directives(made.controller())


@pytest.mark.parametrize(
    ("kind", "theirs", "shared"),
    [
        ("slurm", ["--gres=gpu:a100:2", "--exclusive", "--licenses=abaqus:5", "-G 2"], "--qos=x"),
        ("pbs", ["-l place=excl", "-l abaqus_lic=5"], "-m a"),
        ("sge", ["-l exclusive=true", "-l gpu=2"], "-m a"),
        ("lsf", ["-x", '-R "rusage[abaqus=5]"', '-gpu "num=2"'], "-N"),
    ],
)
def test_the_controller_leaves_the_workers_resources_to_them(tmp_path, kind, theirs, shared):
    made = scripts(tmp_path, kind, directives=[*theirs[1:], f"{shared} {theirs[0]}"])
    assert set(theirs[1:]) <= directives(made.worker("w"))
    assert {shared, *theirs} & directives(made.controller()) == {shared}
