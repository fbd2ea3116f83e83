"""What each tuned constant of `auto` buys.

    python -m benchmarks.pruning [--runs 500] [--csv FILE]

Every run halves some of the constants and doubles others, at random. A regression then gives the
effect of each change on the calls and on the error, beside that of the problem. So every run serves
every constant, where changing one at a time would leave a handful of runs for each. Finished runs
are kept in benchmarks/results/, and `--runs 0` only reads them.
"""

import argparse
import json
from dataclasses import fields
from pathlib import Path

import numpy as np

from benchmarks.auto import measure, print_table, write_csv
from distrel.emulators.tuning import TUNING as EMULATORS
from distrel.methods.auto.tuning import TUNING as AUTO

RESULTS = Path(__file__).with_name("results") / "pruning.jsonl"
TUNED = {
    field.name: (record, field.default)
    for record in (EMULATORS, AUTO)
    for field in fields(record)
    if field.metadata["origin"] == "tuned"
}
PROBLEMS = (
    *("oscillator", "four-branch-6", "roof-truss", "hidden-mode-6", "two-resonances", "jump"),
    *("noisy-plane", "thin-margin", "dip-on-the-way", "safe-behind", "late-switch"),
    *("crashing-borehole", "portal-frame", "layered-slope", "blast-drift", "snap-through"),
)
CHANGED = 0.15
"""The chance that a run halves a constant, and that it doubles it."""


def run(number):
    rng = np.random.default_rng(number)
    factors = rng.choice([0.5, 1, 2], len(TUNED), p=[CHANGED, 1 - 2 * CHANGED, CHANGED]).tolist()
    for (name, (record, value)), factor in zip(TUNED.items(), factors, strict=True):
        changed = type(value)(min(value * factor, 1) if name.endswith("share") else value * factor)
        object.__setattr__(record, name, changed)
    found = measure(PROBLEMS[number % len(PROBLEMS)], 5000 + number, batch=4)
    return found | {"factors": dict(zip(TUNED, factors, strict=True))}


def effects(runs):
    """For each constant and factor: the change in the calls and in the error, each with its own."""
    changes = [(name, factor) for name in TUNED for factor in (0.5, 2)]
    design = np.array(
        [
            [each["factors"][name] == factor for name, factor in changes]
            + [each["name"] == problem for problem in PROBLEMS]
            for each in runs
        ],
        dtype=float,
    )
    responses = np.array([[np.log(each["calls"]), min(abs(each["error"]), 0.2)] for each in runs])
    slopes, squares = np.linalg.lstsq(design, responses)[:2]
    spread = np.diag(np.linalg.inv(design.T @ design))
    errors = np.sqrt(np.outer(spread, squares / (len(runs) - design.shape[1])))
    for (name, factor), slope, error in zip(changes, slopes, errors, strict=False):
        yield {
            "Constant": name,
            "Factor": factor,
            "Calls, %": f"{100 * slope[0]:+.1f}",
            "Its standard error": f"{100 * error[0]:.1f}",
            "Error of Pf, points of %": f"{100 * slope[1]:+.2f}",
            "The standard error of that": f"{100 * error[1]:.2f}",
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    options = parser.parse_args()
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.touch()
    runs = [json.loads(line) for line in RESULTS.read_text().splitlines()]
    for number in range(len(runs), options.runs):
        runs.append(run(number))
        with RESULTS.open("a") as kept:
            print(json.dumps(runs[-1]), file=kept)
    rows = list(effects(runs))
    if options.csv:
        write_csv(options.csv, rows)
    print_table(rows)


if __name__ == "__main__":
    main()
