"""A user's view of submitted campaigns."""

import json
import subprocess
import sys

import distrel
from tests.support.campaigns import calls_made, write_job
from tests.support.models import until

SETTINGS = ["method.name=ak-mcs", "method.batch=2", "method.population=200000"]
HOLD = (
    'while (HERE / "hold").exists() and (HERE / "calls").read_text().split().index(str(r)) >= 8: '
    "time.sleep(0.05)"
)
"""For the model: while a file named "hold" exists, only the first four calls finish."""


def held_job(folder):
    folder.mkdir(exist_ok=True)
    (folder / "hold").touch()
    return write_job(folder, HOLD)


def command(*arguments, cwd=None):
    """Runs `distrel` in a process of its own, which has exited by the time this returns."""
    words = [sys.executable, "-m", "distrel", *map(str, arguments)]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True)


def submit(job, *where, name="c.zarr"):
    settings = [word for setting in SETTINGS for word in ("--set", setting)]
    done = command("submit", job, "--campaign", job.parent / name, "--json", *settings, *where)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def status(submitted):
    return distrel.open_campaign(submitted["campaign"]).status()


def ending(submitted, seconds=240):
    """The status once the campaign neither runs nor waits."""

    def ended():
        now = status(submitted)
        return now["state"] not in ("running", "waiting") and now

    return until(ended, seconds, pause=0.5)


def assert_equals_local_run(submitted, folder):
    """Also that the campaign converged. Returns the points that were given to the model."""
    remote, calls = ending(submitted), calls_made(folder)
    assert remote["state"] == "converged", remote["detail"]
    job = distrel.Job.load(folder / "job.toml", SETTINGS)
    local = distrel.run(job, campaign=folder / "local.zarr", workers=0)
    assert [remote[key] for key in ("pf", "calls", "failed_calls")] == [local.pf, local.calls, 0]
    return calls
