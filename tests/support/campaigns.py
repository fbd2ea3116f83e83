"""A small job for tests of the controller, and a method whose every step can be checked."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

from distrel.methods.base import Method, Proposal, Verdict
from distrel.sampling.estimate import Estimate

JOB = """\
name = "bar"
seed = 1

[variables]
r = { distribution = "normal", mean = 10, std = 1 }
s = { distribution = "normal", mean = 6, std = 1 }
area = 1.0
allowed = 0.0

[model]
python = "bar.py:solve"

[limit_states]
strength = "margin - allowed"
"""
PF = 0.0023388674905236
"""Phi(-4 / sqrt(2))."""

MODEL = """\
import os, pathlib, time

HERE = pathlib.Path({folder!r})

def solve(r, s, area):
    with open(HERE / "calls", "a") as log:
        print(r, s, file=log)
    {extra}
    return {{"margin": r * area - s, "load": s}}
"""


def write_job(folder: Path, extra: str = "pass") -> Path:
    """`extra` is one line for the model to run. Each call is logged."""
    (folder / "bar.py").write_text(MODEL.format(folder=str(folder), extra=extra))
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


def calls_made(folder: Path) -> list[tuple[float, ...]]:
    log = folder / "calls"
    lines = log.read_text().splitlines() if log.exists() else []
    return [tuple(map(float, line.split())) for line in lines]


@contextmanager
def threaded_cluster(workers: int, threads: int):
    """A user's own client, whose workers live in this process and so start at once."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    sizes = {"n_workers": workers, "threads_per_worker": threads, "processes": False}
    with LocalCluster(**sizes, **loopback) as cluster, Client(cluster) as client:
        yield client


class Walk(Method):
    """Its path depends on every result, their order, its memory and its random numbers.

    It starts with 10 points, and is content with 1 / tolerance results.
    """

    asynchronous = True

    def __init__(self, study):
        super().__init__(study)
        self.g = []

    def tell(self, evaluations):
        self.g += evaluations.g[:, 0].tolist()

    def ask(self, request):
        if len(self.g) >= 1 / self.study.tolerance:
            return Verdict(True, "tolerance")
        drift = self.memory.get("drift", 0.0) / 3 + self.conclude(None).pf
        self.memory["drift"] = np.float64(drift)
        count = request.count if self.g else 10
        return Proposal(request.rng.standard_normal((count, 2)) + drift, self.conclude(None))

    def conclude(self, rng):
        pf = abs(float(np.sin(np.nansum(np.arange(len(self.g)) * self.g)))) / 10
        return Estimate(pf, (pf / 2, pf * 2), 0.1)
