"""MPI ranks, GPUs and scratch disks on a Slurm of several hosts. The GPUs are fake devices."""

import math
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import distrel
from tests.support.clusters import until
from tests.support.programs import require

pytestmark = [pytest.mark.slurm, pytest.mark.timeout(900)]

FOUR = 'name = "ak-mcs"\nbatch = 2\nmax_calls = 4'
# Each rank tells of itself, and waits until as many simulations as should have run side by side.
RANK = """
cpus=$(awk '/Cpus_allowed_list/ {print $2}' /proc/self/status)
echo "$1 $(uname -n) $OMP_NUM_THREADS $cpus ${CUDA_VISIBLE_DEVICES:-none}" >>ranks
until [[ $(cut -d' ' -f1 ranks | sort -u | wc -l) -ge $2 ]]; do sleep 0.2; done
"""
BOTH = """
mpirun -n $DISTREL_RANKS bash rank.sh mpirun$r {together} || exit 1
srun bash rank.sh srun$r {together} || exit 1
"""


def ranks_seen(campaign, model, together, **shape):
    """By launch, each rank's host, threads, CPUs and GPUs."""
    require("mpirun")
    (campaign.folder / "rank.sh").write_text(RANK)
    campaign.job(model, extra=BOTH.format(together=together), method=FOUR)
    campaign.submit(**shape)
    assert campaign.await_end().stop_reason == "max_calls"
    assert distrel.open_campaign(campaign.path).result.failed_calls == 0
    campaign.assert_released()
    launches = {}
    for launch, *facts in map(str.split, (campaign.folder / "ranks").read_text().splitlines()):
        launches.setdefault(launch, []).append(tuple(facts))
    assert len(launches) == 8
    return launches


@pytest.mark.parametrize("kind", ["slurm", "slurm-allocation"])
def test_simulations_share_the_nodes_of_a_job_without_sharing_cores_or_gpus(campaign, kind):
    shape = {"kind": kind, "nodes": 2, "cores": 4, "gpus": 2}
    launches = ranks_seen(campaign, "ranks = 2\ngpus = 1", together=4, **shape)
    status = Path("/proc/self/status").read_text()
    unbound = status.partition("Cpus_allowed_list:")[2].split()[0]
    places = Counter()
    for first, second in launches.values():
        assert first == second
        assert first[1:3] == ("1", unbound)
        places[first[0], first[3]] += 1
    assert len({host for host, _ in places}) == 2
    assert (sorted(gpu for _, gpu in places), set(places.values())) == (list("0011"), {2})


@pytest.mark.parametrize(
    ("model", "shape", "on_each", "threads"),
    [
        ("ranks = 2\ncores = 2", {}, [2], "2"),
        ("ranks = 3", {"nodes": 2}, [3], "1"),
        ("ranks = 5", {"nodes": 2}, [2, 3], "1"),
        ("ranks = 3\ncores = 2", {"nodes": 2, "kind": "slurm-allocation"}, [1, 2], "2"),
    ],
    ids=["a whole node", "a core left over", "two nodes", "two nodes of an allocation"],
)
def test_ranks_fill_their_nodes(campaign, model, shape, on_each, threads):
    for ranks in ranks_seen(campaign, model, together=1, cores=4, **shape).values():
        assert sorted(Counter(rank[0] for rank in ranks).values()) == on_each
        assert {rank[1] for rank in ranks} == {threads}


@pytest.mark.parametrize("launcher", ["mpirun -n 6", "srun"])
def test_no_rank_outlives_a_timeout_or_a_stop(cluster, campaign, launcher):
    """Under `salloc` the nodes stay the user's, so Slurm does not do the cleaning."""
    require("mpirun")
    campaign.job('ranks = 6\ntimeout = "20s"', extra=f"{launcher} sleep 987", method=FOUR)
    profile = campaign.profile(kind="slurm-allocation", nodes=2, cores=4)
    run = f"{sys.executable} -m distrel run job.toml --campaign c.zarr --cluster {profile}"
    script = f"cd {campaign.folder}; {run}; sleep 900"
    cluster.slurm("sbatch", "-N2", "--exclusive", "--mem=2G", "-o/dev/null", "--wrap", script)

    def ranks():
        return {(n, pid) for n in ("n1", "n2") for pid in cluster.processes(n, "^[^ ]*sleep 987")}

    first = until(lambda: len(seen := ranks()) == 6 and seen)
    assert len({node for node, _ in first}) == 2
    until(lambda: len(campaign.calls("started")) >= 2 and len(ranks() - first) == 6)
    assert not ranks() & first
    campaign.distrel("stop", campaign.path)
    until(lambda: not ranks(), seconds=15)
    assert len(cluster.jobs()) == 1


def test_runs_are_on_the_nodes_own_disk_and_kept_ones_come_back(cluster, campaign):
    campaign.job("keep_runs = true", extra='echo "$OLDPWD" >"$OLDPWD/where"', method=FOUR)
    campaign.submit(f"setup = ['export DISK={cluster.folder}/scratch']", scratch="$DISK/mine")
    assert campaign.await_end().stop_reason == "max_calls"
    places = [file.read_text() for file in campaign.path.glob("runs/*/where")]
    assert [place.startswith(f"{cluster.folder}/scratch/mine/") for place in places] == [True] * 4
    [host] = {host for host, *_ in campaign.calls("finished")}
    assert cluster.on(host, "ls", cluster.folder / "scratch" / "mine").stdout == ""


def test_getdp_solves_the_steam_pipe_across_two_nodes(campaign):
    require("getdp")
    shipped = Path(__file__).parents[2] / "jobs" / "steam-pipe"
    shutil.copytree(shipped, campaign.folder, dirs_exist_ok=True)
    job = (shipped / "job.toml").read_text().replace("ranks = 2", "ranks = 2\nkeep_runs = true")
    job = job.replace('"mpirun",', '"mpirun", "--display-map",')
    (campaign.folder / "job.toml").write_text(f"{job}\n[method]\nmax_calls = 3")
    campaign.submit(nodes=2, cores=1, scratch="$TMPDIR")
    assert campaign.await_end().stop_reason == "max_calls"
    rows = distrel.open_campaign(campaign.path).evaluations()
    steam, air, wool, film = rows.x.T
    outer = 1 / (film * 0.105)
    total = 1 / (1000 * 0.05) + math.log(55 / 50) / 45 + math.log(105 / 55) / wool + outer
    np.testing.assert_allclose(rows.outputs[:, 0], air + (steam - air) * outer / total, atol=0.2)
    output = next(campaign.path.glob("runs/*/stdout")).read_text()
    assert (output.count("Data for node:"), "GetDP 3" in output) == (2, True)
    assert "2 nodes" in output
