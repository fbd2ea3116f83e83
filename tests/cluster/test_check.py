"""`distrel check --cluster` names what is wrong with a profile."""

import sys

import pytest

pytestmark = [pytest.mark.slurm, pytest.mark.timeout(900)]


def check(campaign, *lines, options=(), **keys):
    profile = campaign.profile(*lines, **keys)
    done = campaign.distrel("check", "job.toml", "--cluster", profile, *options, check=False)
    campaign.assert_released()
    return done


def test_a_good_profile_is_proven_in_one_job(cluster, campaign):
    done = check(campaign, jobs=3)
    assert (done.returncode, "margin" in done.stdout) == (0, True), done.stderr
    assert [call[1:] for call in campaign.calls("finished")] == [(9, 6)]
    assert (cluster.folder / "commands").read_text().count("sbatch \n") == 1
    assert not list(campaign.folder.glob("distrel-check-*"))


def test_each_fault_is_named(cluster, campaign):
    no_queue = ["setup = ['mkdir -p bin; ln -sf /bin/false bin/squeue; PATH=$PWD/bin:$PATH']"]
    no_solver = ["--set", "model.command=['ansys']"]
    for lines, keys, words in [
        (["setup = ['module load ccx']"], {}, ["setup failed: module load ccx"]),
        ([], {"python": "/no/python"}, ["there is no Python at /no/python"]),
        ([], {"python": sys._base_executable}, ["No module named"]),
        ([], {"interface": "lo"}, ["cannot reach the scheduler", "interface"]),
        ([], {"scratch": "$NOWHERE"}, ["scratch: $NOWHERE"]),
        (["setup = ['taskset -pc 0 $$']"], {}, ["asked for 2 CPUs", "may use only 1"]),
        (no_queue, {"options": no_solver}, ["'ansys' was not found", "cannot be submitted"]),
    ]:
        done = check(campaign, *lines, **keys)
        assert done.returncode == 1
        assert all(word in done.stderr for word in words), done.stderr


def test_a_folder_that_the_nodes_do_not_share_is_named(cluster, campaign):
    own = cluster.folder / "scratch"
    command = f"cd {own}; {sys.executable} -m distrel check {campaign.folder} --cluster "
    profile = campaign.folder / campaign.profile()
    done = cluster.on("login", "bash", "-c", f"{command}{profile}", check=False)
    assert (done.returncode, "Can the nodes reach that folder?" in done.stderr) == (1, True)
