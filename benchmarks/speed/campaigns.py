"""Whole campaigns through the command line, on two local workers, start-up included."""

import json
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


def start(folder, name, label, *settings, workers=2):
    words = ["run", shipped.JOBS / name / "job.toml", "--campaign", folder / label, "--json"]
    words += [f"--workers={workers}", *(f"--set={setting}" for setting in settings)]
    return psutil.Popen([COMMAND, *words], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def run(*arguments, workers=2):
    """The result, the seconds, and the most memory that any one process held."""
    began, memory = time.perf_counter(), 0
    process = start(*arguments, workers=workers)
    while True:
        with suppress(psutil.TimeoutExpired):
            process.wait(0.1)
            break
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            memory = max(memory, *(member.memory_info().rss for member in family))
    return json.loads(process.stdout.read()), time.perf_counter() - began, memory


def outcome(name, result):
    error = result["pf"] / shipped.REFERENCES[name]["pf"] - 1
    return f"{result['calls']:,} calls, {error:+.1%} from the reference"


def thinking(campaign):
    """For each round after the design, the seconds from a last result to the next submission."""
    return np.asarray(distrel.open_campaign(campaign).rounds()["controller_seconds"][1:])


def examples(folder):
    for name in ("gear", "truss-25"):
        result, seconds, _ = run(folder, name, name)
        yield f"`{name}` as shipped", f"{seconds:.0f} s; {outcome(name, result)}"


def pool(folder):
    name = "two-branch-3.9"
    result, seconds, _ = run(folder, name, "pool", "method.name=ak-mcs", "method.population=8e6")
    yield f"`{name}` by `ak-mcs`, 8 million samples", f"{seconds:.0f} s; {outcome(name, result)}"


def controller(folder):
    walls = {}
    for name in ("four-branch-6", "side-impact", "gear"):
        _, walls[name], _ = run(folder, name, name, "method.batch=8")
        measure = f"From a batch's last result to the next submission, `{name}`, batch 8, median"
        yield measure, f"{np.median(thinking(folder / name)):.2f} s"
    result, wall, _ = run(folder, "gear", "wide", "method.batch=128")
    yield (
        "`gear` at batch 128 against batch 8",
        f"{wall / walls['gear']:.1f} times the wall time ({wall:.0f} s, {walls['gear']:.0f} s); "
        f"{result['rounds']} rounds",
    )


def monte_carlo(folder):
    name = "oscillator"
    result, seconds, memory = run(folder, name, "mc", "method.name=mc", "method.population=1e7")
    measured = f"{seconds:.0f} s, {memory / 1e6:.0f} MB; {outcome(name, result)}"
    yield f"`{name}` by `mc`, 1e7 points", measured


def start_up(folder):
    run(folder, "cubic", "cubic")
    for words in (["--help"], ["status", folder / "cubic"]):
        seconds = []
        for _ in range(5):
            began = time.perf_counter()
            subprocess.run([COMMAND, *words], check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
        yield f"`distrel {words[0]}`", f"{np.median(seconds):.2f} s"


def billion(folder):
    name = "oscillator-rare"
    small, large = (("method.name=cfak", f"method.population={size}") for size in ("1e8", "1e9"))
    undisturbed, short, _ = run(folder, name, "1e8", *small)
    result, long, memory = run(folder, name, "1e9", *large)
    disk = sum(file.stat().st_size for file in (folder / "1e9").rglob("*") if file.is_file())
    yield (
        f"`{name}` by `cfak`, 1e9 samples",
        f"{long:.0f} s, {long / short:.1f} times that of 1e8; {memory / 1e6:.0f} MB in the largest "
        f"process; {disk / 1e6:.0f} MB on disk; {outcome(name, result)}",
    )
    yield killed(folder, name, small, undisturbed)


def killed(folder, name, settings, undisturbed):
    measure = "With 1e8 samples, killed once the pass has saved scores, and resumed"
    with start(folder, name, "killed", *settings) as doomed:
        while not any((folder / "killed").glob("populations/scores-*/c/0")):
            if doomed.poll() is not None:
                return measure, "the pass ended before it saved any"
            time.sleep(0.05)
        doomed.kill()
    resumed, rest, _ = run(folder, name, "killed", *settings)
    same = "the same Pf" if resumed["pf"] == undisturbed["pf"] else "ANOTHER Pf"
    return measure, f"{rest:.0f} s more; {same}"
