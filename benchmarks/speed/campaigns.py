"""Whole campaigns through the command line, on two local workers, start-up included."""

import json
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import distrel
from benchmarks import shipped

COMMAND = str(Path(sys.executable).with_name("distrel"))


def arguments(folder, name, label, *settings):
    overrides = [word for setting in settings for word in ("--set", setting)]
    job = shipped.JOBS / name / "job.toml"
    return [
        COMMAND,
        "run",
        job,
        "--campaign",
        folder / label,
        "--workers",
        "2",
        "--json",
        *overrides,
    ]


def run(folder, name, label, *settings):
    """The result, the seconds, and the most memory that any one process held."""
    began, memory = time.perf_counter(), 0
    process = psutil.Popen(
        arguments(folder, name, label, *settings), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    while True:
        with suppress(psutil.TimeoutExpired):
            process.wait(0.25)
            break
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            memory = max(memory, *(member.memory_info().rss for member in family))
    return json.loads(process.stdout.read()), time.perf_counter() - began, memory


def outcome(name, result):
    error = result["pf"] / shipped.REFERENCES[name]["pf"] - 1
    return f"{result['calls']:,} calls, {error:+.1%} from the reference"


def examples(folder):
    for name, target in (("gear", "180 s"), ("truss-25", "300 s")):
        result, seconds, _ = run(folder, name, name)
        yield f"`{name}` as shipped", f"{seconds:.0f} s; {outcome(name, result)}", target


def pool(folder):
    name = "two-branch-3.9"
    result, seconds, _ = run(folder, name, "pool", "method.name=ak-mcs", "method.population=8e6")
    yield (
        f"`{name}` by `ak-mcs`, 8 million samples",
        f"{seconds:.0f} s; {outcome(name, result)}",
        "90 s",
    )


def controller(folder):
    targets = {"four-branch-6": 1, "gear": 1, "oscillator": 1, "truss-25": 4, "side-impact": 4}
    for name, target in targets.items():
        run(folder, name, name, "method.batch=8")
        seconds = distrel.open_campaign(folder / name).rounds()["controller_seconds"][1:]
        measure = f"From a batch's last result to the next submission, `{name}`, batch 8, median"
        yield measure, f"{np.median(seconds):.2f} s", f"{target} s"


def monte_carlo(folder):
    name = "oscillator"
    result, seconds, memory = run(folder, name, "mc", "method.name=mc", "method.population=1e7")
    measured = f"{seconds:.0f} s, {memory / 1e6:.0f} MB; {outcome(name, result)}"
    yield f"`{name}` by `mc`, 1e7 points", measured, "30 s"


def start_up(folder):
    run(folder, "cubic", "cubic")
    for words, target in ((["--help"], "0.5 s"), (["status", folder / "cubic"], "1.5 s")):
        seconds = []
        for _ in range(5):
            began = time.perf_counter()
            subprocess.run([COMMAND, *words], check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
        yield f"`distrel {words[0]}`", f"{np.median(seconds):.2f} s", target


def billion(folder):
    name, method = "oscillator-rare", "method.name=cfak"
    _, short, _ = run(folder, name, "1e8", method, "method.population=1e8")
    result, long, memory = run(folder, name, "1e9", method, "method.population=1e9")
    disk = sum(file.stat().st_size for file in (folder / "1e9").rglob("*") if file.is_file())
    yield (
        f"`{name}` by `cfak`, 1e9 samples",
        f"{long:.0f} s, {long / short:.1f} times that of 1e8; {memory / 1e6:.0f} MB in the largest "
        f"process; {disk / 1e6:.0f} MB on disk; {outcome(name, result)}",
        "11 times; 1 GB",
    )

    words = arguments(folder, name, "killed", method, "method.population=1e9")
    with subprocess.Popen(
        words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as doomed:
        shares = (int(found[1]) for line in doomed.stderr if (found := re.search(r"(\d+)%", line)))
        reached = next(share for share in shares if 70 <= share < 95)
        doomed.kill()
    resumed, rest, _ = run(folder, name, "killed", method, "method.population=1e9")
    same = "the same Pf" if resumed["pf"] == result["pf"] else "ANOTHER Pf"
    yield f"The same, killed {reached}% into the pass and resumed", f"{rest:.0f} s more; {same}", ""
