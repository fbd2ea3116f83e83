"""Run each published method on the problems of its paper, and print the tables of docs/papers.md.

    python -m benchmarks.papers [WORD ...] [--seeds N] [--table]

A word selects the rows of a method or of a problem. Each finished run is a line of
benchmarks/results/papers.jsonl and is not run again, so delete that file after a change.
"""

import argparse
import json
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import shipped
from benchmarks.drive import drive
from distrel.job.job import Job
from distrel.methods.published.base import PublishedMethod
from tests.methods.problems import SENSITIVITIES, four_branch_7, three_branch

RESULTS = Path(__file__).with_name("results") / "papers.jsonl"
WORST_ERROR = 0.05
MOST_CALLS = 1.3
SHARED = ("tolerance", "population")
"""The settings that are keys of every method."""
FIVE_PERCENT = {"tolerance": 0.1}
"""The papers' coefficient of variation, for the rows in which a Monte Carlo pool is large."""


@dataclass(frozen=True)
class Case:
    method: str
    problem: str
    pf: float | None
    """As the paper prints it, like `calls`. Without it, only the interval counts."""
    calls: float
    settings: dict = field(default_factory=dict)
    """Where the paper sets something for this problem that is not the method's default."""

    @property
    def label(self):
        return " ".join([self.method, self.problem, json.dumps(self.settings)])

    @property
    def seeds(self):
        return 5 if self.problem in ("rastrigin", "gear") else 20


CASES = [
    # Qin gives the pool of cubic. The others follow from the coefficients of variation in the
    # tables, except for oscillator-light, whose 0.071% would take 8 million samples.
    Case("awk-tis", "cubic", 2.854e-5, 21, {"population": 100_000}),
    Case("awk-tis", "cantilever", 9.525e-3, 28, {"population": 100_000}),
    Case("awk-tis", "oscillator-light", 5.36e-4, 79),
    Case("awk-tis", "roof-truss", 9.357e-3, 99, {"population": 30_000}),
    Case("awk-tis", "linkage", 8.325e-5, 36, {"population": 100_000}),
    Case("hpf", "rastrigin", 7.283e-2, 380),
    Case("hpf", "oscillator", 2.874e-2, 36),
    # The paper's gear has other constants.
    Case("hpf", "gear", None, 240, {"threshold": 0.99}),
    Case("cfak", "four-branch-6", 4.4450e-3, 182.4, {"variant": "basic", "particles": 50}),
    Case("cfak", "four-branch-6", 4.4436e-3, 114.4, {"variant": "penalty", "particles": 50}),
    Case("cfak", "four-branch-6", 4.4441e-3, 94.8, {"particles": 50}),
    Case("cfak", "two-branch-3.4", 4.3010e-4, 36.7),
    Case("cfak", "two-branch-3.9", 5.7693e-5, 30.6, FIVE_PERCENT),
    Case(
        "cfak", "rastrigin", 7.312e-2, 297.1,
        {"initial": 20, "radius": 3.0, "spacing": 0.1, "offset": 0.1, "unit": 1},
    ),
    Case("cfak", "sine", 4.709e-3, 82.0, {"initial": 8}),
    Case("cfak", "oscillator", 2.860e-2, 74.2),
    Case("cfak", "oscillator-rare", 9.061e-6, 41.2, FIVE_PERCENT),
    Case("alk-mais-tcr", "series-4", 8.97e-7, 67.6),
    Case("alk-mais-tcr", "series-4", 8.93e-7, 86.9, {"variant": "untruncated"}),
    Case("alk-mais-tcr", "series-4", 9.06e-7, 74.5, {"variant": "unfiltered"}),
    Case("alk-mais-tcr", "parallel-4", 1.23e-10, 67.1),
    Case("alk-mais-tcr", "parallel-4", 1.23e-10, 114.6, {"variant": "untruncated"}),
    Case("alk-mais-tcr", "side-impact", 6.37e-6, 37.8, {"clusters": 10}),
    Case("alk-mais-tcr", "side-impact", 6.36e-6, 42, {"clusters": 10, "variant": "untruncated"}),
    Case("alk-mais-tcr", "beam-12", 4.27e-7, 48, {"clusters": 9}),
    Case("alk-mais-tcr", "truss-25", 3.10e-6, 95.5, {"clusters": 8}),
    Case("ak-ais", "three-branch-series", 3.39e-3, 51, {"initial": 13}),
    Case("ak-ais", "four-branch-7-series", 2.22e-3, 52, {"initial": 10}),
    # As Qin quotes them. Echard's AK-IS has no points beside FORM's.
    Case("ak-mcs", "cantilever", 9.52e-3, 33, FIVE_PERCENT),
    Case("ak-mcs", "oscillator-light", 5.49e-4, 300, FIVE_PERCENT),
    Case("ak-mcs", "roof-truss", 9.460e-3, 267, FIVE_PERCENT),
    Case("ak-mcs", "linkage", 8.580e-5, 45, FIVE_PERCENT),
    Case("ak-is", "cubic", 2.86e-5, 26, {"initial": 0}),
    Case("ak-is", "linkage", 8.799e-5, 42, {"initial": 0}),
    # As Li quotes them.
    Case("ak-mcs", "four-branch-6", 4.416e-3, 126, FIVE_PERCENT),
    Case("ak-mcs", "two-branch-3.4", 4.2926e-4, 38.55, FIVE_PERCENT),
    Case("ak-mcs", "two-branch-3.9", 5.7653e-5, 42.03, FIVE_PERCENT),
    Case("ak-mcs", "rastrigin", 7.340e-2, 416, {"population": 60_000}),
    Case("ak-mcs", "sine", 4.711e-3, 58.9, FIVE_PERCENT),
    Case("ak-mcs", "oscillator", 2.850e-2, 147.2, FIVE_PERCENT),
    Case("ak-is", "oscillator-rare", 9.108e-6, 281.6, {"initial": 0}),
]  # fmt: skip


@cache
def load(name):
    """A job NAME-series is the problem NAME with a limit state for each branch."""
    problem = shipped.load(name.removesuffix("-series"))
    if problem.name == name:
        return problem
    job = Job.load(shipped.JOBS / name)
    return replace(
        problem,
        name=name,
        system=job.system([]),
        function=lambda u: job.limit_values(job.space.to_physical(u), {}),
    )


def recorded(case):
    rows = map(json.loads, RESULTS.read_text().splitlines() if RESULTS.exists() else [])
    return {row["seed"]: row for row in rows if row["case"] == case.label}


def run(case, seed):
    problem = load(case.problem)
    shared = {key: value for key, value in case.settings.items() if key in SHARED}
    options = {key: value for key, value in case.settings.items() if key not in SHARED}

    def plain(method, surrogate, population, found, rng):
        return method.estimate(surrogate, found)

    # Regions and sensitivities take longer than many a run, and only Zhang reports any.
    shortcut = patch.object(PublishedMethod, "describe", plain)
    with nullcontext() if case.method == "ak-ais" else shortcut:
        done = drive(
            case.method, problem.space, problem.system, problem.function, seed, options=options,
            **shared,
        )  # fmt: skip
    return {
        "case": case.label,
        "seed": seed,
        "pf": done.estimate.pf,
        "interval": done.estimate.interval,
        "calls": done.calls,
        "converged": done.converged,
        "reason": done.reason,
        "warnings": done.estimate.warnings,
        "sensitivity": done.estimate.sensitivity,
        "seconds": round(done.seconds, 1),
    }


def table(cases):
    print("| Method | Problem | Pf | Error | Paper's Pf | Calls | Paper's | Held | Warned |")
    print("|---" * 9 + "|")
    all_held, all_runs, remarks = 0, 0, []
    for case in cases:
        runs, reference = list(recorded(case).values()), load(case.problem).pf
        if not runs:
            continue
        pf, calls = (np.mean([row[key] or 0 for row in runs]) for key in ("pf", "calls"))
        intervals = [row["interval"] for row in runs if row["interval"]]
        held = sum(lower <= reference <= upper for lower, upper in intervals)
        all_held, all_runs = all_held + held, all_runs + len(runs)
        unconverged = sum(not row["converged"] for row in runs)
        misses = ["Pf"] * bool(case.pf and abs(pf / reference - 1) > WORST_ERROR)
        misses += ["calls"] * bool(case.pf and calls > MOST_CALLS * case.calls)
        misses += [f"{unconverged} unconverged"] * (unconverged > 0)
        remarks += [f"{case.label} is off its paper: {miss}" for miss in misses]
        variant = [case.settings["variant"]] if "variant" in case.settings else []
        cells = [
            ", ".join([f"`{case.method}`", *variant]),
            case.problem,
            f"{pf:.3e}",
            f"{pf / reference - 1:+.1%}",
            f"{case.pf:.3e}" if case.pf else "",
            f"{calls:.1f}",
            f"{case.calls:g}",
            f"{held}/{len(runs)}",
            str(sum(any("been missed" in text for text in row["warnings"]) for row in runs)),
        ]
        print(f"| {' | '.join(cells)} |")
    print(f"\n{all_held} of {all_runs} intervals hold the reference.", *remarks, sep="\n")


def sensitivity_table():
    """The mean over the runs of `ak-ais`, with the value from quadrature in brackets."""
    print("\n| Problem | Runs | To the mean | To the std | Main effect | Total effect |")
    print("|---" * 6 + "|")
    cases = [case for case in CASES if case.method == "ak-ais"]
    for case, g in zip(cases, (three_branch, four_branch_7), strict=True):
        if tables := [row["sensitivity"] for row in recorded(case).values()]:
            cells = []
            for kind, exact in zip(("mean", "std", "main", "total"), SENSITIVITIES[g], strict=True):
                values = [[v[kind]["value"] for v in t["variables"].values()] for t in tables]
                pairs = zip(np.mean(values, axis=0), exact, strict=True)
                cells.append(", ".join(f"{value:.3f} ({known:g})" for value, known in pairs))
            print(f"| {case.problem} | {len(tables)} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="methods, problems or both; by default, all")
    parser.add_argument("--seeds", type=int, default=20, help="run no more than these of a row")
    parser.add_argument("--table", action="store_true", help="print what is recorded; run nothing")
    arguments = parser.parse_args()
    cases, words = CASES, set(arguments.words)
    if unknown := words - {word for case in CASES for word in (case.method, case.problem)}:
        parser.error(f"no row has the method or problem {', '.join(sorted(unknown))}")
    for column in ("method", "problem"):
        if chosen := words & {getattr(case, column) for case in CASES}:
            cases = [case for case in cases if getattr(case, column) in chosen]
    RESULTS.parent.mkdir(exist_ok=True)
    # Seed by seed, so that a benchmark cut short fills every row.
    for seed in range(0 if arguments.table else arguments.seeds):
        for case in cases:
            if seed < case.seeds and seed not in recorded(case):
                line = json.dumps(run(case, seed))
                with RESULTS.open("a") as results:
                    print(line, file=results)
    table(cases)
    sensitivity_table()


if __name__ == "__main__":
    main()
