"""Lives and observations, against quadrature and closed forms.

    python -m benchmarks.life [NAME...] [--seeds 10] [--batch 4]

A case that reuses another's campaign follows it. Each line has the worst error of any probability
above 1e-8, the share of all intervals that hold, and the processor time of the slowest round.
"""

import argparse
import tempfile
import time
import tomllib
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np

import distrel
from benchmarks import life_truth as truth
from benchmarks.outputs import normal
from benchmarks.shipped import JOBS
from distrel.campaign.learner import Learner

DIAMETER = {"at": {"t": 20}, "measured": "diameter", "std": 0.2}
PROOF_LOAD = {"at": {"t": 20, "load": 90}, "holds": "strength - stress"}
CUBES = np.array([31.2, 35.1, 29.4, 33.3, 36.8, 30.9, 34.2, 32.5, 28.7, 33.9, 35.6, 31.8])
MONITORED = [(t / 5, 20 - 0.08 * t / 5 + 0.2 * np.sin(t * t)) for t in range(1, 101)]


def shipped(name, observations=None, **life):
    """The arguments of its `Job`, with other observations or other keys of [life]."""
    tables = tomllib.loads((JOBS / name / "job.toml").read_text())
    tables["model"]["python"] = str(JOBS / name / tables["model"]["python"])
    tables["life"] |= life
    return tables if observations is None else tables | {"observations": observations}


def capacity():
    return {
        "variables": {"R": {"distribution": "weibull", "shape": 3, "scale": 10}},
        "limit_states": {"g": "R - 2"},
        "observations": [{"measured": "R", "value": 6, "std": 1}],
    }


def frame(x1, x2, x3, x4, x5, x6, x7, x8):
    g = 2 * x1 + 3 * x2 + 6 * x3 + 4 * x4 - x5 - 2 * x6 - 4 * x7 - 4 * x8
    return {"margin": g, "sums": np.stack([x1 + x2, x2 + x3, x3 + x4], axis=-1)}


def three_measurements():
    return {
        "variables": {f"x{i}": normal(10, 2) for i in range(1, 9)},
        "model": {"python": frame, "vectorized": True},
        "limit_states": {"g": "margin"},
        "observations": [{"measured": f"sums[{i}]", "value": 20, "std": 1} for i in range(3)],
    }


def cubes():
    limit = CUBES.mean() - 3 * CUBES.std(ddof=1)
    return {
        "variables": {"R": {"distribution": "normal", "data": CUBES}},
        "model": {"python": lambda R: R - limit, "vectorized": True},
    }


def beam():
    """Needs the command ccx. The stress at the clamp was measured under a known load."""
    tables = tomllib.loads((JOBS / "propped-beam" / "job.toml").read_text())
    tables["model"]["templates"] = {"beam.inp": str(JOBS / "propped-beam" / "beam.inp.in")}
    tables["variables"]["strength"]["mean"] = 230
    seen = {"at": {"load": 15e3}, "measured": "abs(stress[0])", "value": 100, "std": 5}
    return tables | {"observations": [seen]}, partial(truth.beam, 230, 100, 5), None


def measured(value):
    return tie([DIAMETER | {"value": value}]), partial(truth.tie, 20, [(20, value)]), "tie"


def monitored():
    seen = [DIAMETER | {"at": {"t": t}, "value": value} for t, value in MONITORED]
    return tie(seen), partial(truth.tie, 20, MONITORED), "tie"


tie = partial(shipped, "corroding-tie")
QUARTERS = (np.arange(1, 201) / 4).tolist()
CASES = {
    "tie": (tie([], survived=None), truth.tie, None),
    "tie-19.3": measured(19.3),
    "tie-18.0": measured(18.0),
    "tie-proof": (tie([PROOF_LOAD]), partial(truth.tie, 20, proof_load=90), "tie"),
    "tie-100": monitored(),
    "tie-200": (tie([], survived=None, t=QUARTERS), partial(truth.tie, ends=QUARTERS), None),
    "capacity": (capacity(), lambda: np.array([[3.539e-6]]), None),
    "three": (three_measurements(), lambda: np.array([[1.0708e-3]]), None),
    "cubes": (cubes(), lambda: np.array([[7.455e-3]]), None),
    "crack": (shipped("fatigue-crack"), truth.crack, None),
    "calculix": beam(),
}


def table(result):
    """Each probability and the ends of its interval, (3, 2, periods), or (3, 1, 1) if no life."""
    if wider := result.predictive:
        return np.reshape([wider["pf"], *wider["range"]], (3, 1, 1))
    if not result.life:
        return np.reshape([result.pf, *result.interval], (3, 1, 1))
    return np.transpose(
        [[(p["pf"], *p["interval"]) for p in (r, r["period"])] for r in result.life]
    )


@cache
def reference(name):
    return CASES[name][1]()


def solve(name, seed, batch, folder):
    (tables, _, earlier), ask, seconds = CASES[name], Learner.ask, []

    def timed(*arguments):
        began = time.process_time()
        answer = ask(*arguments)
        seconds.append(time.process_time() - began)
        return answer

    method = {"batch": batch, "reuse": [str(folder / f"{earlier}.zarr")] if earlier else []}
    job = distrel.Job(**tables | {"seed": seed, "method": method})
    with mock.patch.object(Learner, "ask", timed):
        result = distrel.run(job, folder / f"{name}.zarr", workers=0)
    (pf, lower, upper), true = table(result), reference(name)
    worst = np.abs(pf / np.maximum(true, 1e-300) - 1)[true > 1e-8].max()
    held = np.mean((lower <= true) & (true <= upper))
    print(
        f"{name:10} seed {seed}: {result.stop_reason}, {result.calls} calls, whole life "
        f"{pf[0, -1] / true[0, -1] - 1:+.1%}, worst {worst:.1%}, {held:.0%} held, slowest round "
        f"{max(seconds):.1f} s of {sum(seconds):.1f} s",
        flush=True,
    )
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--batch", type=int, default=4)
    arguments = parser.parse_args()
    for seed in range(1, arguments.seeds + 1):
        with tempfile.TemporaryDirectory() as folder:
            for name in arguments.names:
                solve(name, seed, arguments.batch, Path(folder))


if __name__ == "__main__":
    main()
