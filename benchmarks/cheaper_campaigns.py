"""Cheaper models in real campaigns: the solver time on two meshes, and the controller's speed.

python -m benchmarks.cheaper_campaigns meshes [FIRST LAST]
python -m benchmarks.cheaper_campaigns speed

The campaigns on meshes stay in benchmarks/results/, so the command goes on where it was stopped.
"""

import sys
import tempfile
import time
import tomllib
from contextlib import chdir
from pathlib import Path

import numpy as np

import distrel
from benchmarks.auto import print_table
from benchmarks.cheaper_problems import NORMAL
from benchmarks.shipped import JOBS

RESULTS = Path(__file__).resolve().with_name("results")


def solver_seconds(path):
    """A task may hold several runs, which then share its times."""
    total = 0.0
    for folder in (path, *path.glob("cheaper/*")):
        rows = distrel.open_campaign(folder).evaluations()
        total += np.diff(np.unique(np.c_[rows.started, rows.ended], axis=0)).sum()
    return total


def on_meshes(seed, guided):
    path = RESULTS / f"bracket-{'guided' if guided else 'alone'}-{seed}.zarr"
    with chdir(JOBS / "corroded-bracket"):
        tables = tomllib.loads(Path("job.toml").read_text()) | {"seed": seed}
        job = distrel.Job(**tables | ({} if guided else {"cheaper": None}))
    result = distrel.run(job, path, workers=0)
    return {
        "Seed": seed,
        "Meshes": 1 + guided,
        "Converged": result.converged,
        "Pf": "{:.3g} ({:.3g} to {:.3g})".format(result.pf, *result.interval),
        "Fine runs": result.calls,
        "Coarse runs": result.cheaper["coarse"]["calls"] if guided else 0,
        "Solver seconds": f"{solver_seconds(path):.0f}",
    }


def rough(**x):
    """No emulator resolves it, so it is sampled directly."""
    return 3.3 - sum(x.values()) / len(x) ** 0.5 + 0.4 * np.sin(40 * x["x0"])


def shifted(**x):
    return rough(**x) + 0.2 + 0.1 * x["x1"]


def speed(workers):
    cheaper = {"coarse": {"python": shifted, "cost": 0.001}}
    variables, method = {f"x{i}": NORMAL for i in range(8)}, {"tolerance": 0.25, "batch": 4}
    job = distrel.Job(variables, rough, cheaper=cheaper, method=method, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        runs = distrel.run(job, Path(folder, "c"), workers=workers).cheaper["coarse"]["calls"]
        return {
            "Workers": workers,
            "Cheap runs": runs,
            "Runs a second, over the whole campaign": round(runs / (time.monotonic() - began)),
            "Files": sum(path.is_file() for path in Path(folder).rglob("*")),
        }


if __name__ == "__main__":
    if sys.argv[1] == "speed":
        print_table([speed(0), speed(2)])
    else:
        first, last = map(int, sys.argv[2:] or (1, 10))
        RESULTS.mkdir(exist_ok=True)
        print_table([on_meshes(s, g) for s in range(first, last + 1) for g in (True, False)])
