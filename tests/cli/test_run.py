import json
import os
import resource
import shlex
import signal
import subprocess
import sys

import pytest

import distrel
from tests.support.campaigns import PF, calls_made, write_job
from tests.support.commands import invoke, launched, wait_until

HANGS = "while len((HERE / 'calls').read_text().splitlines()) > 2: time.sleep(0.1)"


def test_the_result_goes_to_stdout_and_all_else_to_stderr(job, tmp_path, capsys):
    write_job(tmp_path, "print('chatter')")
    code, out, err = invoke(capsys, "run", job, "--workers", 0, "--json")
    result = json.loads(out)
    assert (code, result["converged"], result["method"]) == (0, True, "auto")
    assert result["pf"] == pytest.approx(PF, rel=0.1)
    assert "round 1, 0 calls, 1 running\n" in err
    assert "chatter" in err
    assert "\x1b" not in err
    code, out, _ = invoke(capsys, "resume", "bar.zarr")
    assert (code, out.splitlines()[0]) == (0, f"bar: {result['summary']}")


@pytest.mark.usefixtures("walk")
def test_a_spent_budget_exits_3_with_a_command_that_goes_on(job, capsys):
    options = ["--campaign", "my run.zarr", "--workers", 0, "--set", "method.max_calls=12"]
    code, out, err = invoke(capsys, "run", job, *options, "--json")
    assert (code, json.loads(out)["stop_reason"]) == (3, "max_calls")
    assert invoke(capsys, *shlex.split(err.rpartition("Resume with: distrel")[2]))[0] == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "jb.toml"], "Did you mean 'job.toml'"),
        (["run", "job.toml", "--set", "method.bach=4"], "job.toml: method.bach: unknown key"),
        (["run", "job.toml", "--workers", "-1"], "--workers"),
        (["run", "job.toml", "--workers", "1", "--cluster", "x.toml"], "exclude each other"),
        (["run", "job.toml", "--set", "method.reuse=old.zarr"], "method.reuse: "),
        (["run", "job.toml", "--campaign", "bar.py"], "not a campaign"),
        (["resume", "job.toml"], "job.toml: this is not a campaign"),
        (["resume"], "give one campaign"),
        (["status", "\x1b[2J.zarr"], "\\x1b[2J.zarr: there is no such campaign"),
        (["stop", "."], "not a campaign"),
        (["export", "none.zarr", "--output", "a.csv"], "no such campaign"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(job, capsys, arguments, words):
    code, out, err = invoke(capsys, *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert {file.name for file in job.parent.iterdir()} == {"bar.py", "job.toml"}


def test_a_failing_model_exits_1_with_its_own_traceback_as_text(job, tmp_path, capsys):
    write_job(tmp_path, r"raise ValueError('\x1b[31m[bold]')")
    code, out, err = invoke(capsys, "run", job, "--workers", 0, "--set", "model.on_error=stop")
    assert (code, out) == (1, "")
    assert "ValueError: \\x1b[31m[bold]" in err
    assert 'bar.py", line' in err
    assert "distrel/" not in err


def test_a_future_that_is_left_behind_says_nothing_after_the_last_word():
    script = """import asyncio
from distrel.cli.main import main
left = asyncio.new_event_loop().create_future()
left.set_exception(TimeoutError())
try:
    main(["--version"])
finally:
    del left"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).stderr == b""


@pytest.mark.parametrize(("number", "workers"), [(signal.SIGINT, "1"), (signal.SIGTERM, "0")])
def test_a_signal_stops_cleanly_and_says_how_to_resume(job, tmp_path, number, workers):
    write_job(tmp_path, HANGS)
    with launched("run", "job.toml", "--workers", workers, "--json") as process:
        wait_until(lambda: len(calls_made(tmp_path)) == 3)
        os.killpg(process.pid, number)
        out, err = process.communicate()
    result = json.loads(out)
    assert (process.returncode, result["stop_reason"]) == (130, "interrupted")
    assert (result["calls"], result["failed_calls"]) == (2, 0)
    assert err.endswith(f"Resume with: distrel resume bar.zarr --workers {workers}\n")
    assert "Traceback" not in err


def test_a_live_campaign_can_be_watched_and_stopped_but_not_run_twice(job, tmp_path, capsys):
    write_job(tmp_path, HANGS)

    def status():
        return json.loads(invoke(capsys, "status", "bar.zarr", "--json")[1])

    with launched("run", "job.toml", "--workers", "1", "--json") as process:
        wait_until(lambda: len(calls_made(tmp_path)) == 3)
        wait_until(
            lambda: [status()[k] for k in ("state", "calls", "running")] == ["running", 2, 1]
        )
        code, _, err = invoke(capsys, "resume", "bar.zarr")
        assert (code, f"already running, as process {process.pid}" in err) == (1, True)
        with launched("status", "bar.zarr", "--watch") as watcher:
            assert "running" in watcher.stdout.readline()
            assert invoke(capsys, "stop", "bar.zarr") == (0, "", "bar.zarr has stopped.\n")
            assert status()["state"] == "stopped"
            assert "asked to stop" in watcher.stdout.read()
        assert (process.wait(), json.load(process.stdout)["stop_reason"]) == (3, "stopped")

    with launched("resume", "bar.zarr", "--workers", "0"):
        wait_until(lambda: len(calls_made(tmp_path)) == 4)
    assert (status()["state"], status()["calls"]) == ("dead", 2)
    assert invoke(capsys, "stop", "bar.zarr")[2] == "bar.zarr was not running.\n"


@pytest.mark.usefixtures("walk")
def test_a_refused_write_gives_a_clear_error_and_a_campaign_that_resumes(job, capsys):
    """A limit on the size of files stands in for a full disk, which would need root."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    invoke(capsys, "run", job, "--workers", 0, "--set", "method.max_calls=1")
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        code, _, err = invoke(capsys, "run", job, "--workers", 0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (code, "Cannot write" in err, "Nothing recorded is lost" in err) == (1, True, True)
    assert distrel.run(job, workers=0) == distrel.run(job, "smooth.zarr", workers=0)
