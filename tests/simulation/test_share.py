"""Ranks and GPUs on one machine, with no batch system. The GPUs are only names."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from distrel.errors import DistrelError
from distrel.simulation.outcome import Cancelled
from distrel.simulation.processes import gpus
from tests.support.models import is_gone, lines, make_model, python_model, run
from tests.support.programs import require


@pytest.fixture
def mpi_model(tmp_path, monkeypatch):
    require("mpirun")
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.setenv(name, "1")

    def make(script, **settings):
        command = ["mpirun", "-n", "{{ ranks }}", "sh", "rank.sh", str(tmp_path / "ranks")]
        outputs = {"y": {"regex": r"y=(\S+)"}}
        return make_model(
            tmp_path, {"rank.sh": script}, command=command, outputs=outputs, **settings
        )

    return make


def test_ranks_get_their_threads_and_are_bound_to_no_core(mpi_model, tmp_path):
    script = 'echo $OMP_NUM_THREADS $(grep Cpus_allowed_list /proc/$$/status) >>"$1"; echo y=1'
    assert run(mpi_model(script, ranks=2, cores=3), 0).outputs == {"y": 1}
    [ours] = [line for line in lines(Path("/proc/self/status")) if "Cpus_allowed_list" in line]
    assert [line.split() for line in lines(tmp_path / "ranks")] == [["3", *ours.split()]] * 2


@pytest.mark.slow
def test_no_rank_outlives_a_timeout(mpi_model, tmp_path):
    outcome = run(mpi_model('echo $$ >>"$1"; exec sleep 600', ranks=5, timeout=4), 0)
    assert outcome.failures[0].cause == "timeout"
    assert [is_gone(pid) for pid in lines(tmp_path / "ranks")] == [True] * 5


def test_simulations_side_by_side_see_different_gpus(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    text = """
        import glob, os, time
        def solve(x):
            open(f"{x}.began", "w").close()
            while len(glob.glob("*.began")) < 2:
                time.sleep(0.02)
            return float(os.environ["CUDA_VISIBLE_DEVICES"])
    """
    model = python_model(tmp_path, text, gpus=1)
    with ThreadPoolExecutor() as pool:
        assert {outcome.values.item() for outcome in pool.map(run, [model] * 2, [1, 2])} == {4, 7}
    with pytest.raises(DistrelError, match=r"model\.gpus is 3, but 2 can be seen"):
        run(python_model(tmp_path, text, gpus=3), 1)


def cards_seen(maker, variables):
    """Of four. AMD's runtime applies ROCR_VISIBLE_DEVICES, and HIP counts among what is left."""
    cards = list("0123")
    upper = "HIP" if maker == "amd" and variables.get("HIP_VISIBLE_DEVICES") else "CUDA"
    for layer in ["ROCR"] * (maker == "amd") + [upper]:
        if (listed := variables.get(f"{layer}_VISIBLE_DEVICES")) is not None:
            cards = [cards[int(n)] for n in listed.split(",") if int(n) < len(cards)]
    return cards


@pytest.mark.parametrize(
    ("maker", "given", "cards"),
    [
        ("amd", {"ROCR": "0,1,2,3", "CUDA": "0,1,2,3"}, "0123"),
        ("amd", {"ROCR": "2,3", "CUDA": "2,3", "HIP": "2,3"}, "23"),
        ("amd", {"ROCR": "2,3", "HIP": "0,1"}, "23"),
        ("amd", {"ROCR": "1,3"}, "13"),
        ("nvidia", {"ROCR": "2,3", "CUDA": "2,3"}, "23"),
    ],
)
def test_each_claim_shows_one_card_of_the_job(tmp_path, monkeypatch, maker, given, cards):
    (tmp_path / {"amd": "kfd", "nvidia": "nvidiactl"}[maker]).touch()
    monkeypatch.setattr(gpus, "_DEVICES", tmp_path)
    for layer, listed in given.items():
        monkeypatch.setenv(f"{layer}_VISIBLE_DEVICES", listed)
    seen = [cards_seen(maker, {**os.environ, **gpus.showing([gpu])}) for gpu in gpus.visible()]
    assert seen == [[card] for card in cards]


@pytest.mark.parametrize(
    ("granted", "shown"), [("2 3", "2,3"), ("gpu1", "1"), ("GPU-8e1a-77", "GPU-8e1a-77")]
)
def test_grid_engine_names_a_jobs_gpus_in_its_own_variable(monkeypatch, granted, shown):
    monkeypatch.setenv("SGE_HGR_gpu", granted)
    assert gpus.showing(gpus.visible())["CUDA_VISIBLE_DEVICES"] == shown


def test_jobs_that_are_told_of_no_gpu_do_not_take_the_same(tmp_path, monkeypatch):
    (tmp_path / "nvidia0").touch()
    monkeypatch.setattr(gpus, "_DEVICES", tmp_path)
    monkeypatch.setenv("JOB_ID", "1")
    (impatient := threading.Event()).set()
    with gpus.claim(1, threading.Event(), ()):
        monkeypatch.setenv("JOB_ID", "2")
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        with pytest.raises(Cancelled), gpus.claim(1, impatient, ()):
            pass
