"""A fragility curve over seven named ground motions, from 300 calls at batch 16.

    python -m benchmarks.records [--seeds 1 10]

The width of an interval is given over that of 200 crude runs at its point. Each finished run is
kept in benchmarks/results/, so the command continues where it was stopped.
"""

import argparse

import numpy as np

from benchmarks import hard
from benchmarks.auto import column, print_table
from benchmarks.drive import drive
from benchmarks.shipped import function_of
from distrel import Job
from distrel.sampling.intervals import binomial

PF = (0.0224, 0.167, 0.800, 0.9986)
"""Along the sweep, by 140,000 runs each."""


def measure(seed):
    job = Job.load(hard.JOBS / "record-set")
    solve, at = function_of(job), job.space.names.index("motion")

    def simulate(u):
        x, drift = job.space.to_physical(u), np.empty((len(u), 3))
        for index, motion in enumerate(job.space.labels["motion"]):
            rows = x[:, at] == index
            given = dict(zip(job.space.names, x[rows].T, strict=True)) | {"motion": motion}
            drift[rows] = solve(**given)["drift"]
        return job.limit_values(x, {"drift": drift}), {"drift": drift}

    system = job.system(["drift"])
    run = drive("auto", job.space, system, simulate, seed, job=job, batch=16, max_calls=300)
    return {"key": [seed], "sweep": [[row["pf"], *row["interval"]] for row in run.estimate.sweep]}


def row(pf, found, lower, upper):
    widths = (upper - lower) / np.ptp(binomial(200 * pf, 200))
    return {
        "Pf": pf,
        "Median estimate": f"{np.median(found):.4f}",
        "Interval holds": np.sum((lower <= pf) & (pf <= upper)),
        "Median width": f"{np.median(widths):.2f}",
        "Widest": f"{widths.max():.2f}",
        "Narrow enough": np.sum(widths <= 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "--seeds", nargs=2, type=int, default=(1101, 1110), metavar=("FIRST", "LAST")
    )
    first, last = parser.parse_args().seeds
    runs = hard.collect([(seed,) for seed in range(first, last + 1)], measure, "records")
    points = column(runs, "sweep").transpose(1, 2, 0)
    print_table([row(pf, *point) for pf, point in zip(PF, points, strict=True)])


if __name__ == "__main__":
    main()
