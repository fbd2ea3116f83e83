"""Sweeps, designs, predictions and what-if, against the true functions.

    python -m benchmarks.questions [NAME...] [--seeds 10] [--batch 1] [--results FILE]

Each run is added to the results file as it ends, and a run that is there is not repeated.
"""

import argparse
import json
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import distrel
from benchmarks import outputs, question_jobs, shipped
from benchmarks.question_truth import optimum, over_target, true_pf

RESULTS = Path(__file__).with_name("results") / "questions.jsonl"


def solve(job, seed, batch):
    """The estimate, and what any run records. `round` is the longest one's processor time."""
    marks = [time.process_time()]
    run = shipped.of_job("", job, 0.0).solve(
        seed, batch=batch, watch=lambda *_: marks.append(time.process_time())
    )
    longest = np.diff([*marks, time.process_time()]).max()
    return run.estimate, {"calls": run.calls, "converged": run.converged, "round": longest}


def sweep(make, seed, batch, truth):
    estimate, record = solve(job := make(), seed, batch)
    true = np.array(
        truth(lambda: [true_pf(job, p["at"], directions=2**16)[0] for p in estimate.sweep])
    )
    pf, lower, upper = np.array([[p["pf"], *p["interval"]] for p in estimate.sweep]).T
    held = np.mean((lower <= true) & (true <= upper))
    return record | {"error %": 100 * np.abs(pf / true - 1).max(), "held %": 100 * held}


def design(make, seed, batch, truth):
    estimate, record = solve(job := make(), seed, batch)
    record["Pf / target"] = over_target(job, estimate.design["values"]).max()
    if job.question.space.dimension <= 4:
        excess = estimate.design["cost"] / truth(lambda: optimum(job)[0]) - 1
        record["cost off %"] = 100 * abs(excess)
    return record


def ask_again(make, changes, seed, batch, truth):
    """Predict from a campaign, ask it the same again, and ask it others with no call allowed."""
    job, method = make(), [f"seed={seed}", f"method.batch={batch}"]
    with tempfile.TemporaryDirectory() as folder:
        first = Path(folder, "first")
        record = {"calls": distrel.run(job, first, workers=0, overrides=method).calls}
        record |= predictions(job, distrel.open_campaign(first), seed)
        method += [f"seed={seed + 100}", f"method.reuse=[{json.dumps(str(first))}]"]
        again = distrel.run(job, Path(folder, "again"), workers=0, overrides=method)
        record["calls again"], held = again.calls, []
        for i, change in enumerate(changes):
            other = job.with_overrides([*method, *change, "method.max_calls=0"])
            lower, upper = distrel.run(other, Path(folder, str(i)), workers=0).interval
            held.append(lower <= truth(lambda other=other: true_pf(other)[0], i) <= upper)
    return record | ({"what-if held %": 100 * np.mean(held)} if held else {})


def predictions(job, campaign, seed):
    """At points from the job's distributions, and as many with twice their spread."""
    rng, question = np.random.default_rng(seed), job.question
    u = rng.standard_normal((1000, job.space.dimension)) * np.resize([1, 2], (1000, 1))
    if question:
        values = question.spread(rng.random((1000, len(question.varied))))
        u[:, question.space.dimension :] = question.to_standard(values)
    known = job.limit_states.known(job.space.to_physical(u))
    true = shipped.function_of(job)(**{n: v for n, v in known.items() if n in job.model.taken})
    true = true or dict(
        zip(campaign.limit_states, shipped.of_job("", job, 0).function(u).T, strict=True)
    )
    found = campaign.predict({name: known[name] for name in job.space.names})
    inside = ~found["outside"]
    held = [
        ((found[f"{n}_lower"] <= y) & (y <= found[f"{n}_upper"]))[inside] for n, y in true.items()
    ]
    return {
        "inside %": 100 * inside.mean(),
        "bounds held %": 100 * np.mean([h.mean() for h in held]),
    }


def _shipped(name):
    return partial(distrel.Job.load, shipped.JOBS / name)


BEAM_CHANGES = [
    ["variables.strength=235"],
    ["variables.strength=330"],
    ["variables.strength=150"],
    ["variables.load.mean=120"],
    ["variables.depth.std=0.12"],
    ["variables.spring.cov=0.6"],
]
CHECKS = {
    **{name: partial(sweep, make) for name, make in question_jobs.SWEEPS.items()},
    **{name: partial(design, make) for name, make in question_jobs.DESIGNS.items()},
    "again-beam": partial(ask_again, question_jobs.one_point, BEAM_CHANGES),
    "again-oscillator": partial(ask_again, _shipped("oscillator"), [["variables.F1.mean=0.7"]]),
    "again-four-branch": partial(
        ask_again, _shipped("four-branch-7"), [["variables.x1.mean=0.7"], ["variables.x2.std=0.7"]]
    ),
    "again-array": partial(ask_again, lambda: outputs.PROBLEMS["two-spans-200"]().job, []),
    "again-sweep": partial(ask_again, question_jobs.over_an_input, []),
    "again-design": partial(ask_again, question_jobs.short_column, []),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CHECKS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--results", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    path = arguments.results
    path.parent.mkdir(exist_ok=True)
    done = dict(map(json.loads, path.read_text().splitlines())) if path.exists() else {}

    def kept(key, compute):
        if key not in done:
            done[key] = compute()
            with path.open("a") as stream:
                print(json.dumps([key, done[key]], default=float), file=stream)
        return done[key]

    for name in arguments.names or CHECKS:

        def truth(compute, case=0, name=name):
            return kept(f"{name} truth {case}", compute)

        batch = arguments.batch
        runs = [
            kept(f"{name} {batch} {seed}", partial(CHECKS[name], seed, batch, truth))
            for seed in range(arguments.seeds)
        ]
        columns = {key: np.array([run[key] for run in runs], dtype=float) for key in runs[0]}
        figures = (
            f"{k} {v.mean():.4g} ({v.min():.4g} to {v.max():.4g})" for k, v in columns.items()
        )
        print(f"{name:18}", ", ".join(figures), flush=True)


if __name__ == "__main__":
    main()
