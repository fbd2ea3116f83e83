"""Accuracy and calls of `auto` at its defaults.

    python -m benchmarks.auto [--seeds 1 10] [--batch 1] [--without PART] [--csv FILE] NAME ...

A name is that of a problem, or of a group: smooth, outputs, rough, rough-held-out, runaway,
traps, literature or controls. A part is a probe or a family of emulators. Each finished run is kept
in benchmarks/results/, so the command continues where it was stopped.
Delete that folder after a change to the method.
"""

import argparse
import csv
import json
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import exact, literature, outputs, rough, runaway, shipped, traps
from distrel.emulators import selection
from distrel.methods.auto import probes

GROUPS = {
    "smooth": {name: partial(shipped.load, name) for name in shipped.NAMES}
    | exact.TUNING
    | exact.HELD_OUT,
    "outputs": outputs.PROBLEMS,
    "rough": rough.TUNING,
    "rough-held-out": rough.HELD_OUT,
    "runaway": runaway.PROBLEMS,
    "traps": traps.TRAPS,
    "literature": literature.PROBLEMS,
    "controls": {"no-crashes": partial(rough.without_crashes, "scattered-crashes")},
}
ROUGH_BUDGET = 300


@cache
def load(name):
    return next(group[name] for group in GROUPS.values() if name in group)()


def measure(name, seed, batch, without=None):
    problem, stamps = load(name), [time.process_time()]
    budget = None if name in GROUPS["smooth"] else ROUGH_BUDGET
    kept = [probe for probe in probes.PROBES if probe.name != without]
    rivals = [[f for f in stage if f.name != without] for stage in selection.RIVALS]
    jumps = (lambda *_: False) if without == selection.CLASSIFIER.name else selection.jumps
    with (
        patch.object(probes, "PROBES", kept),
        patch.multiple(selection, RIVALS=[stage for stage in rivals if stage], jumps=jumps),
    ):
        run = problem.solve(
            seed, batch=batch, max_calls=budget, watch=lambda *_: stamps.append(time.process_time())
        )
    lower, upper = run.estimate.interval
    return {
        "name": name,
        "seed": seed,
        "error": run.estimate.pf / problem.pf - 1,
        "interval": [lower / problem.pf, upper / problem.pf],
        "holds": lower <= problem.pf <= upper,
        "converged": run.converged,
        "reason": run.reason,
        "calls": run.calls,
        "rounds": run.rounds,
        "seconds": run.seconds,
        "longest_round": np.diff(stamps).max(),
        "probes": {key: count for key, count in run.method.memory["spent"].items() if count},
    }


def collect(names, seeds, batch, processes, without=None):
    label = f"auto-batch-{batch}" + (f"-without-{without}" if without else "")
    file = Path(__file__).with_name("results") / f"{label}.jsonl"
    file.parent.mkdir(exist_ok=True)
    file.touch()
    runs = {
        (run["name"], run["seed"]): run for run in map(json.loads, file.read_text().splitlines())
    }
    missing = [(name, seed) for seed in seeds for name in names if (name, seed) not in runs]
    with ProcessPoolExecutor(processes) as pool, file.open("a") as kept:
        for future in as_completed([pool.submit(measure, *key, batch, without) for key in missing]):
            run = future.result()
            runs[run["name"], run["seed"]] = run
            print(json.dumps(run), file=kept, flush=True)
    return {name: [runs[name, seed] for seed in seeds] for name in names}


def column(runs, key):
    return np.array([run[key] for run in runs])


def table(results):
    for name, runs in results.items():
        problem, errors = load(name), np.abs(column(runs, "error"))
        yield {
            "Problem": name + " †" * (name in exact.HELD_OUT),
            "Variables": problem.space.dimension,
            "Pf": f"{problem.pf:.1e}",
            "Calls": f"{column(runs, 'calls').mean():.1f}",
            "Fewest quoted": problem.fewest_calls or "",
            "Rounds": f"{column(runs, 'rounds').mean():.1f}",
            "Median error": f"{np.median(errors):.1%}",
            "Worst error": f"{errors.max():.1%}",
            "Runs": len(runs),
            "Interval holds": column(runs, "holds").sum(),
            "Converged": column(runs, "converged").sum(),
            "Seconds": f"{column(runs, 'seconds').mean():.1f}",
            "Longest round": f"{column(runs, 'longest_round').max():.1f}",
        }


def print_table(rows):
    for cells in [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("| " + " | ".join(map(str, cells)) + " |")


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def print_summary(results):
    runs = [run for own in results.values() for run in own]
    errors, converged = np.abs(column(runs, "error")), column(runs, "converged")
    ratios = {
        name: column(own, "calls").mean() / fewest
        for name, own in results.items()
        if (fewest := load(name).fewest_calls)
    }
    rows = {
        "Runs that converge": f"{converged.mean():.1%}",
        "Median calls": f"{np.median(column(runs, 'calls')):.0f}",
        "Runs whose interval holds the reference": f"{column(runs, 'holds').mean():.1%}",
        "Median error": f"{np.median(errors):.2%}",
        "Worst error of a converged run": f"{errors[converged].max(initial=0):.1%}",
    }
    if ratios:
        mean, worst = np.exp(np.log(list(ratios.values())).mean()), max(ratios, key=ratios.get)
        rows["Calls over the fewest quoted, geometric mean"] = f"{mean:.3f}"
        rows["The same on the worst problem"] = f"{ratios[worst]:.2f} ({worst})"
    print()
    print_table([{f"Over {len(runs)} runs": k, "Measured": v} for k, v in rows.items()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=["smooth"])
    parser.add_argument(
        "--without", choices=[p.name for p in (*probes.PROBES, *selection.families()[1:])]
    )
    parser.add_argument(
        "--seeds", nargs=2, type=int, default=(1101, 1110), metavar=("FIRST", "LAST")
    )
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    options = parser.parse_args()
    seeds = range(options.seeds[0], options.seeds[1] + 1)
    names = [name for given in options.names for name in GROUPS.get(given, [given])]
    results = collect(names, seeds, options.batch, options.processes, options.without)
    rows = list(table(results))
    if options.csv:
        write_csv(options.csv, rows)
    print_table(rows)
    print_summary(results)


if __name__ == "__main__":
    main()
