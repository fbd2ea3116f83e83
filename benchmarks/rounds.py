"""Show that a change to the code leaves every round of `auto` as it was.

    python -m benchmarks.rounds record FILE      # before the change
    python -m benchmarks.rounds compare FILE     # after it

It runs some short problems that between them use every family of emulator and every analysis, and
keeps each round's points and estimate. The last digits depend on the processor and its BLAS, so a
record serves one machine only.
"""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

from benchmarks import exact, outputs, question_jobs, rough, shipped, traps
from distrel import Job


def _question(make):
    return shipped.of_job("", make(), 0.0)


def _short_field():
    field = {"points": [i / 19 for i in range(20)], "correlation": "exponential", "length": 0.5}
    soil = {"distribution": "lognormal", "mean": 1, "cov": 0.2, "field": field | {"terms": 8}}
    model = {"python": lambda soil: {"flow": 1 / (1 / soil).mean(axis=1)}, "vectorized": True}
    return Job({"soil": soil}, model, limit_states={"g": "1.6 - flow"})


PROBLEMS = {
    # The problem, its batch and its budget.
    "cubic": (partial(shipped.load, "cubic"), 1, 40),
    "oscillator": (partial(shipped.load, "oscillator"), 32, 96),
    "four-branch-6": (partial(shipped.load, "four-branch-6"), 4, 60),
    "parallel-4": (partial(shipped.load, "parallel-4"), 8, 32),
    "field": (partial(_question, _short_field), 8, 32),
    "jump": (exact.TUNING["jump"], 4, 48),
    "late-switch": (exact.TUNING["late-switch"], 4, 48),
    "noisy-plane": (exact.TUNING["noisy-plane"], 4, 40),
    "far-slope": (traps.TRAPS["far-slope"], 4, 40),
    "snap-through": (rough.TUNING["snap-through"], 8, 56),
    "tuned-absorber": (rough.TUNING["tuned-absorber"], 16, 80),
    "settlement": (rough.TUNING["settlement"], 32, 128),
    "scattered-crashes": (rough.TUNING["scattered-crashes"], 8, 48),
    "crashing-borehole": (rough.HELD_OUT["crashing-borehole"], 8, 48),
    "ringing-600": (outputs.PROBLEMS["ringing-600"], 8, 32),
    "sweep": (partial(_question, question_jobs.over_an_input), 8, 48),
    "design": (partial(_question, question_jobs.three_constraints), 8, 48),
}


def rounds_of(name):
    """For each round its points, Pf and interval; and last, the result."""
    load, batch, budget = PROBLEMS[name]
    rounds = []

    def watch(_, step):
        rounds.append([step.points.tolist(), step.estimate.pf, step.estimate.interval])

    run = load().solve(1, batch=batch, max_calls=budget, watch=watch)
    final = [run.reason, run.estimate.pf, run.estimate.interval, run.estimate.warnings]
    return json.loads(json.dumps([*rounds, final]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    options = parser.parse_args()
    if options.action == "record":
        options.file.write_text(json.dumps({name: rounds_of(name) for name in options.names}))
        return
    recorded, changed = json.loads(options.file.read_text()), False
    for name in options.names:
        pairs = zip(rounds_of(name), recorded[name], strict=False)
        first = next((number for number, (a, b) in enumerate(pairs, 1) if a != b), None)
        print(f"{name}: " + (f"differs from round {first} on" if first else "the same"), flush=True)
        changed |= bool(first)
    sys.exit(changed)


if __name__ == "__main__":
    main()
