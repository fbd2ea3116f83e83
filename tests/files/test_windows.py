"""A Python without what Windows lacks stands in for it."""

import json
import shutil
import subprocess
import sys

import pytest

import distrel
from distrel.cli.main import app
from distrel.files.arguments import READERS
from tests.support.campaigns import write_job

WITHOUT_POSIX = """
import enum, json, os, signal, sys
import matplotlib.figure, psutil, scipy.stats, typer, zarr  # These know the real platform.

for module in ("fcntl", "pwd", "grp", "resource", "termios", "pty"):
    sys.modules[module] = None
for name in ("fork", "getuid", "killpg", "getpgid", "sched_getaffinity", "sysconf"):
    delattr(os, name)
kept = {name: signal.Signals[name] for name in ("SIGINT", "SIGTERM", "SIGSEGV", "SIGABRT")}
for name in signal.Signals.__members__.keys() - kept.keys():
    delattr(signal, name)
signal.Signals = enum.IntEnum("Signals", kept)

from distrel import DistrelError, resume
from distrel.cli.main import main

for command in sys.argv[1:]:
    try:
        main(command.split())
    except SystemExit as end:
        print("exit", end.code)
try:
    resume("c.zarr")
except DistrelError as error:
    print(error, file=sys.stderr)
"""


@pytest.mark.slow
def test_windows_reads_a_copied_campaign_and_is_sent_to_wsl_for_the_rest(tmp_path):
    result = distrel.run(write_job(tmp_path), tmp_path / "c.zarr", workers=0)
    copy = shutil.copytree(tmp_path / "c.zarr", tmp_path / "copy" / "c.zarr").parent
    (copy / "p.csv").write_text("r,s\n10,6\n")
    readers = ["status c.zarr --json", "report c.zarr", "export c.zarr", "predict c.zarr p.csv"]
    names = [command.callback.__name__ for command in app.registered_commands]
    needs = {"verify": " --calls 1"}
    others = [f"{name} c.zarr{needs.get(name, '')}" for name in names if name not in READERS]
    command = [sys.executable, "-c", WITHOUT_POSIX, *readers, *others]
    done = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    out, errors = done.stdout.splitlines(), done.stderr.splitlines()
    codes = [line for line in out if line.startswith("exit")]
    assert codes == ["exit 0"] * 4 + ["exit 1"] * len(others), done.stderr
    assert json.loads(out[0])["pf"] == result.pf
    assert "Converged" in (copy / "c.html").read_text(encoding="utf-8")
    assert float(out[-len(others) - 2].split(",")[2]) == pytest.approx(4, abs=0.01)
    assert sum("use WSL" in line for line in errors) == len(others) + 1
    assert all("use WSL" in line or line.startswith("note:") for line in errors)
