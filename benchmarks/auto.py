"""Accuracy and calls of `auto` at its defaults, on every shipped and every exact problem.

    python -m benchmarks.auto [--seeds 801 810] [--batch 1] [--processes 2] [NAME ...]

Each finished run is kept in benchmarks/results/, so the command continues where it was stopped.
Delete that folder after a change to the method.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np

from benchmarks import exact, shipped
from benchmarks.drive import drive

OWN = exact.TUNING | exact.HELD_OUT


def load(name):
    return OWN[name]() if name in OWN else shipped.load(name)


def measure(name, seed, batch):
    problem = load(name)
    run = drive("auto", problem.space, problem.system, problem.function, seed, batch=batch)
    lower, upper = run.estimate.interval
    return {
        "name": name,
        "seed": seed,
        "error": run.estimate.pf / problem.pf - 1,
        "holds": lower <= problem.pf <= upper,
        "converged": run.converged,
        "reason": run.reason,
        "calls": run.calls,
        "rounds": run.rounds,
        "seconds": run.seconds,
    }


def collect(names, seeds, batch, processes):
    file = Path(__file__).with_name("results") / f"auto-batch-{batch}.jsonl"
    file.parent.mkdir(exist_ok=True)
    file.touch()
    runs = {
        (run["name"], run["seed"]): run for run in map(json.loads, file.read_text().splitlines())
    }
    missing = [(name, seed) for seed in seeds for name in names if (name, seed) not in runs]
    with ProcessPoolExecutor(processes) as pool, file.open("a") as kept:
        for future in as_completed([pool.submit(measure, *key, batch) for key in missing]):
            run = future.result()
            runs[run["name"], run["seed"]] = run
            print(json.dumps(run), file=kept, flush=True)
    return {name: [runs[name, seed] for seed in seeds] for name in names}


def column(runs, key):
    return np.array([run[key] for run in runs])


def print_table(results):
    print("| Problem | Variables | Pf | Calls | Fewest quoted | Rounds | Median error | Worst error | Interval holds | Converged | Seconds |")  # fmt: skip  # noqa: E501
    print("|---" * 11 + "|")
    for name, runs in results.items():
        problem, errors = load(name), np.abs(column(runs, "error"))
        cells = [
            name + " †" * (name in exact.HELD_OUT),
            problem.space.dimension,
            f"{problem.pf:.1e}",
            f"{column(runs, 'calls').mean():.1f}",
            problem.fewest_calls or "",
            f"{column(runs, 'rounds').mean():.1f}",
            f"{np.median(errors):.1%}",
            f"{errors.max():.1%}",
            column(runs, "holds").sum(),
            column(runs, "converged").sum(),
            f"{column(runs, 'seconds').mean():.1f}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |")


def print_summary(results):
    runs = [run for own in results.values() for run in own]
    errors, converged = np.abs(column(runs, "error")), column(runs, "converged")
    holds = {name: column(own, "holds").mean() for name, own in results.items()}
    ratios = {
        name: column(own, "calls").mean() / fewest
        for name, own in results.items()
        if (fewest := load(name).fewest_calls)
    }
    rows = [
        ("Runs whose interval holds the reference", f"{column(runs, 'holds').mean():.1%}", "90%"),
        ("The same on the worst problem", f"{min(holds.values()):.0%}", "70%"),
        ("Median error", f"{np.median(errors):.2%}", "2%"),
        ("Runs that converge", f"{converged.mean():.1%}", "95%"),
        ("Worst error of a converged run", f"{errors[converged].max(initial=0):.1%}", "15%"),
    ]
    if ratios:
        mean, worst = np.exp(np.log(list(ratios.values())).mean()), max(ratios, key=ratios.get)
        rows.append(("Calls over the fewest quoted, geometric mean", f"{mean:.2f}", "0.75"))
        rows.append(("The same on the worst problem", f"{ratios[worst]:.2f} ({worst})", "1.3"))
    print(f"\n| Over {len(runs)} runs | Measured | Target |\n|---|---|---|")
    for row in rows:
        print("| " + " | ".join(row) + " |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=[*shipped.NAMES, *OWN])
    parser.add_argument("--seeds", nargs=2, type=int, default=(801, 810), metavar=("FIRST", "LAST"))
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.seeds[0], options.seeds[1] + 1)
    results = collect(options.names, seeds, options.batch, options.processes)
    print_table(results)
    print_summary(results)


if __name__ == "__main__":
    main()
