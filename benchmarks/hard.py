"""Problems that no surrogate resolves: stochastic solvers, nonlinear dynamics and long histories.

    python -m benchmarks.hard [--seeds 1 10] [--batch 16] [--calls N] [--tolerance T] NAME ...

A name is that of a problem, or of a group: tuning or held-out. The held-out ones were written
before the method, and only ever measured. Each finished run is kept in benchmarks/results/, so the
command continues where it was stopped.

The worth of a run is the number of crude Monte Carlo runs that would give as narrow an interval,
over its calls: (1 - p) / p * (3.92 / ln(upper / lower))² / calls.
"""

import argparse
import json
import time
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import frame, rough
from benchmarks.auto import column, print_table

JOBS = Path(__file__).with_name("hard-jobs")
FOLDERS = {folder.name: folder for folder in sorted(JOBS.glob("[th]*/*/"))}
GROUPS = {
    group: [name for name, folder in FOLDERS.items() if folder.parent.name == group]
    for group in ("tuning", "held-out")
}
GROUPS["tuning"].append("opensees-frame")
SETTINGS = {"storm-mooring": (300, 0.2), "gusts-60": (400, 0.15), "pitting": (1000, 0.05)}
"""The budget and the tolerance, where they are not 400 and 0.05."""


@cache
def load(name):
    if name == "opensees-frame":
        return frame.load()
    return rough.load(FOLDERS[name], ["model.vectorized=true"])


def worth(pf, interval, calls):
    lower, upper = interval
    return (1 - pf) / pf * (3.92 / np.log(upper / lower)) ** 2 / calls if lower else 0.0


def measure(name, seed, batch, calls, tolerance):
    problem, rounds = load(name), []

    def watch(calls, step):
        found = step.estimate
        interval = [end / problem.pf for end in found.interval or (0, np.inf)]
        rounds.append([calls, *interval, found.calls_needed, time.process_time()])

    run = problem.solve(seed, batch=batch, max_calls=calls, tolerance=tolerance, watch=watch)
    lower, upper = run.estimate.interval
    return {
        "key": [name, seed, batch, calls, tolerance],
        "error": run.estimate.pf / problem.pf - 1,
        "interval": [lower / problem.pf, upper / problem.pf],
        "holds": lower <= problem.pf <= upper,
        "worth": worth(problem.pf, (lower, upper), run.calls),
        "converged": run.converged,
        "calls": run.calls,
        "calls_needed": run.estimate.calls_needed,
        "seconds": run.seconds,
        "rounds": rounds,
    }


def collect(keys, measure=measure, label="hard"):
    file = Path(__file__).with_name("results") / f"{label}.jsonl"
    file.parent.mkdir(exist_ok=True)
    file.touch()
    runs = {tuple(run["key"]): run for run in map(json.loads, file.read_text().splitlines())}
    for key in (key for key in keys if key not in runs):
        runs[key] = measure(*key)
        with file.open("a") as kept:
            print(json.dumps(runs[key]), file=kept)
    return [runs[key] for key in keys]


def forecasts_met(runs):
    """Of the rounds from 100 calls on, in runs that converged: `calls_needed` is within 2."""
    ratios = [
        (needed or 0) / run["calls"]
        for run in runs
        for calls, _, _, needed, _ in run["rounds"]
        if run["converged"] and calls >= 100
    ]
    return f"{sum(0.5 <= ratio <= 2 for ratio in ratios)} of {len(ratios)}" if ratios else ""


def row(name, runs):
    return {
        "Problem": name,
        "Runs": len(runs),
        "Interval holds": column(runs, "holds").sum(),
        "Converged": column(runs, "converged").sum(),
        "Median calls": f"{np.median(column(runs, 'calls')):.0f}",
        "RMS error": f"{np.sqrt(np.mean(column(runs, 'error') ** 2)):.0%}",
        "Median worth": f"{np.median(column(runs, 'worth')):.1f}",
        "Calls forecast": forecasts_met(runs),
        "Seconds": f"{column(runs, 'seconds').mean():.0f}",
        "Longest round": f"{max(np.diff([r[-1] for r in u['rounds']]).max() for u in runs):.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=["tuning", "held-out"])
    parser.add_argument(
        "--seeds", nargs=2, type=int, default=(1101, 1110), metavar=("FIRST", "LAST")
    )
    parser.add_argument("--batch", type=int, default=16)
    parser.add_argument("--calls", type=int)
    parser.add_argument("--tolerance", type=float)
    options, rows = parser.parse_args(), []
    for name in (name for given in options.names for name in GROUPS.get(given, [given])):
        calls, tolerance = SETTINGS.get(name, (400, 0.05))
        settings = options.batch, options.calls or calls, options.tolerance or tolerance
        seeds = range(options.seeds[0], options.seeds[1] + 1)
        rows.append(row(name, collect([(name, seed, *settings) for seed in seeds])))
    print_table(rows)


if __name__ == "__main__":
    main()
