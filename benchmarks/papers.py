"""Run each published method on the problems of its paper, and print the table of docs/papers.md.

    python -m benchmarks.papers [METHOD ...] [--table]

Each finished run is a line of benchmarks/results/papers.jsonl, and is not run again.
"""

import argparse
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks import shipped
from benchmarks.drive import drive
from tests.methods.problems import SENSITIVITIES, four_branch_7, three_branch

RESULTS = Path(__file__).with_name("results") / "papers.jsonl"
WORST_ERROR = 0.05
MOST_CALLS = 1.3


@dataclass(frozen=True)
class Case:
    method: str
    problem: str
    pf: float | None
    """As the paper prints it, like `calls`."""
    calls: float
    options: dict = field(default_factory=dict)
    """Where the paper sets something for this problem that is not the method's default."""
    seeds: int = 5

    @property
    def label(self):
        return " ".join([self.method, self.problem, json.dumps(self.options)])


CASES = [
    Case("awk-tis", "cubic", 2.854e-5, 21),
    Case("awk-tis", "cantilever", 9.525e-3, 28),
    Case("awk-tis", "oscillator-light", 5.36e-4, 79),
    Case("awk-tis", "roof-truss", 9.357e-3, 99),
    Case("awk-tis", "linkage", 8.325e-5, 36),
    Case("hpf", "rastrigin", 7.283e-2, 380, seeds=2),
    Case("hpf", "oscillator", 2.874e-2, 36),
    # The paper's gear has other constants, so its Pf does not compare.
    Case("hpf", "gear", None, 240, {"threshold": 0.99}, seeds=2),
    Case("cfak", "four-branch-6", 4.4450e-3, 182.4, {"variant": "basic", "particles": 50}),
    Case("cfak", "four-branch-6", 4.4436e-3, 114.4, {"variant": "penalty", "particles": 50}),
    Case("cfak", "four-branch-6", 4.4441e-3, 94.8, {"particles": 50}),
    Case("cfak", "two-branch-3.4", 4.3010e-4, 36.7),
    Case("cfak", "two-branch-3.9", 5.7693e-5, 30.6),
    # The paper's offset of 0.1 is in units of G, whose standard deviation is about 5.
    Case(
        "cfak", "rastrigin", 7.312e-2, 297.1,
        {"initial": 20, "radius": 3.0, "spacing": 0.1, "offset": 0.02}, seeds=2,
    ),
    Case("cfak", "sine", 4.709e-3, 82.0, {"initial": 8}),
    Case("cfak", "oscillator", 2.860e-2, 74.2),
    Case("cfak", "oscillator-rare", 9.114e-6, 41.4),
    Case("alk-mais-tcr", "series-4", 8.97e-7, 67.6),
    Case("alk-mais-tcr", "parallel-4", 1.23e-10, 67.1),
    Case("alk-mais-tcr", "side-impact", 6.37e-6, 37.8, {"clusters": 10}),
    Case("alk-mais-tcr", "beam-12", 4.27e-7, 48, {"clusters": 9}),
    Case("alk-mais-tcr", "truss-25", 3.10e-6, 95.5, {"clusters": 8}),
    Case("ak-ais", "three-branch", 3.39e-3, 51, {"initial": 13}),
    Case("ak-ais", "four-branch-7", 2.22e-3, 52, {"initial": 10}),
    # Not the papers' rule. These show how much of a miss in calls the rule causes.
    Case("awk-tis", "cubic", 2.854e-5, 21, {"stopping": "bounds"}),
    Case("awk-tis", "oscillator-light", 5.36e-4, 79, {"stopping": "bounds"}),
    Case("awk-tis", "roof-truss", 9.357e-3, 99, {"stopping": "bounds"}),
    Case("ak-ais", "three-branch", 3.39e-3, 51, {"initial": 13, "stopping": "bounds"}),
    Case("ak-ais", "four-branch-7", 2.22e-3, 52, {"initial": 10, "stopping": "bounds"}),
]  # fmt: skip


def recorded():
    lines = RESULTS.read_text().splitlines() if RESULTS.exists() else []
    return {(row["case"], row["seed"]): row for row in map(json.loads, lines)}


def run(case, seed):
    problem = shipped.load(case.problem)
    done = drive(
        case.method, problem.space, problem.system, problem.function, seed, options=case.options
    )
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
    rows = recorded()
    print("| Method | Problem | Pf | Error | Paper's Pf | Calls | Paper's | Held | Miss |")
    print("|---" * 9 + "|")
    for case in cases:
        runs = [row for (label, _), row in rows.items() if label == case.label]
        if not runs:
            continue
        reference = shipped.REFERENCES[case.problem]["pf"]
        pf, calls = (np.mean([row[key] for row in runs]) for key in ("pf", "calls"))
        held = sum(row["interval"][0] <= reference <= row["interval"][1] for row in runs)
        unconverged = sum(not row["converged"] for row in runs)
        misses = ["Pf"] * bool(abs(pf / reference - 1) > WORST_ERROR)
        misses += ["calls"] * bool(calls > MOST_CALLS * case.calls)
        misses += [f"{unconverged} unconverged"] * (unconverged > 0)
        marks = [case.options[key] for key in ("variant", "stopping") if key in case.options]
        cells = [
            ", ".join([f"`{case.method}`", *marks]),
            case.problem,
            f"{pf:.3e}",
            f"{pf / reference - 1:+.1%}",
            f"{case.pf:.3e}" if case.pf else "",
            f"{calls:.0f}",
            f"{case.calls:.0f}",
            f"{held}/{len(runs)}",
            ", ".join(misses),
        ]
        print(f"| {' | '.join(cells)} |")


def sensitivity_table():
    """The mean over the runs of `ak-ais`, with the value from quadrature in brackets."""
    print("\n| Problem | Runs | To the mean | To the std | Main effect | Total effect |")
    print("|---" * 6 + "|")
    for problem, g in (("three-branch", three_branch), ("four-branch-7", four_branch_7)):
        label = next(c.label for c in CASES if (c.method, c.problem) == ("ak-ais", problem))
        tables = [row["sensitivity"] for (name, _), row in recorded().items() if name == label]
        if tables:
            cells = []
            for kind, exact in zip(("mean", "std", "main", "total"), SENSITIVITIES[g], strict=True):
                values = [[v[kind]["value"] for v in t["variables"].values()] for t in tables]
                pairs = zip(np.mean(values, axis=0), exact, strict=True)
                cells.append(", ".join(f"{value:.3f} ({known:g})" for value, known in pairs))
            print(f"| {problem} | {len(tables)} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="by default, all")
    parser.add_argument("--table", action="store_true", help="print what is recorded; run nothing")
    arguments = parser.parse_args()
    cases = [case for case in CASES if case.method in (arguments.methods or [case.method])]
    RESULTS.parent.mkdir(exist_ok=True)
    # The slow problems have fewer seeds and come last, so that a run cut short fills most rows.
    runs = [(case, seed) for case in cases for seed in range(case.seeds)]
    for case, seed in sorted(runs, key=lambda pair: (-pair[0].seeds, pair[1])):
        if not arguments.table and (case.label, seed) not in recorded():
            line = json.dumps(run(case, seed))
            with RESULTS.open("a") as results:
                print(line, file=results)
    table(cases)
    sensitivity_table()


if __name__ == "__main__":
    main()
