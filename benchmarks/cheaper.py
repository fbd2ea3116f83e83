"""What a cheaper model saves, and what a bad one costs.

    python -m benchmarks.cheaper [--seeds 1 10] [--batch 4] NAME ...

Each finished run is kept in benchmarks/results/, so the command continues where it was stopped.
"""

import argparse
import json
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.auto import column, print_table
from benchmarks.cheaper_problems import PROBLEMS
from benchmarks.shipped import of_job
from distrel.methods.base import Evaluations


class InMemory:
    """A `CheaperModel` with no campaign behind it."""

    reused = 0

    def __init__(self, job):
        self._problem, self.given_cost = of_job(job.name, job, None), job.cost
        self._rows, self._runs = {}, []

    def __len__(self):
        return len(self._runs)

    def run(self, u):
        keys = [hash(point.tobytes()) for point in u]
        if new := {key: point for key, point in zip(keys, u, strict=True) if key not in self._rows}:
            g, outputs = self._problem.simulate(np.array(list(new.values())))
            for row, (key, point) in enumerate(new.items()):
                self._rows[key] = len(self._runs)
                kept = point if len(point) < 500 else None
                self._runs.append((kept, g[row], {name: v[row] for name, v in outputs.items()}))
        rows = np.array([self._rows[key] for key in keys])
        return rows, np.array([self._runs[row][1] for row in rows])

    def read(self, rows):
        u, g, outputs = zip(*(self._runs[row] for row in rows), strict=True)
        joined = {name: np.array([each[name] for each in outputs]) for name in outputs[0]}
        return Evaluations(np.array(u), np.array(g), self._problem.system, outputs=joined)


def solve(problem, seed, **settings):
    """The run, and its total cost."""
    models = {name: InMemory(job) for name, job in problem.job.cheaper.items()}
    run = problem.solve(seed, cheaper=models, **settings)
    return run, run.calls + sum(len(model) * model.given_cost for model in models.values())


@cache
def load(name):
    return PROBLEMS[name][0]()


def measure(name, seed, batch):
    problem = load(name)
    run, cost = solve(problem, seed, batch=batch, **{"max_calls": 300} | PROBLEMS[name][1])
    lower, upper = run.estimate.interval
    guide = run.method.memory.get("cheaper", {}).get("coarse", {})
    return {
        "key": [name, seed, batch],
        "error": run.estimate.pf / problem.pf - 1,
        "holds": bool(lower <= problem.pf <= upper),
        "converged": run.converged,
        "calls": run.calls,
        "cost": cost,
        "use": guide.get("dropped") or guide.get("use"),
        "dropped": bool(guide.get("dropped")),
        "seconds": run.seconds,
    }


def collect(keys):
    file = Path(__file__).with_name("results") / "cheaper.jsonl"
    file.parent.mkdir(exist_ok=True)
    file.touch()
    runs = {tuple(run["key"]): run for run in map(json.loads, file.read_text().splitlines())}
    for key in (key for key in keys if key not in runs):
        runs[key] = measure(*key)
        with file.open("a") as kept:
            print(json.dumps(runs[key]), file=kept)
    return [runs[key] for key in keys]


def row(name, runs):
    return {
        "Problem": name,
        "Runs": len(runs),
        "Converged": column(runs, "converged").sum(),
        "Interval holds": column(runs, "holds").sum(),
        "Guide dropped": column(runs, "dropped").sum(),
        "Real runs: median, most": "{:.0f}, {:.0f}".format(
            *np.quantile(column(runs, "calls"), [0.5, 1])
        ),
        "Cost: mean, most": f"{column(runs, 'cost').mean():.1f}, {column(runs, 'cost').max():.0f}",
        "Worst error": f"{np.abs(column(runs, 'error')).max():.1%}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    parser.add_argument(
        "--seeds", nargs=2, type=int, default=(1101, 1110), metavar=("FIRST", "LAST")
    )
    parser.add_argument("--batch", type=int, default=4)
    options = parser.parse_args()
    seeds = range(options.seeds[0], options.seeds[1] + 1)
    print_table([row(n, collect([(n, s, options.batch) for s in seeds])) for n in options.names])


if __name__ == "__main__":
    main()
