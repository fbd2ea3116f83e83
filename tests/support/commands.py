"""The `distrel` command, in this process or in one of its own."""

import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from distrel.cli.main import main


def invoke(capsys, *arguments):
    """The exit code, stdout and stderr."""
    capsys.readouterr()
    with pytest.raises(SystemExit) as end:
        main([str(argument) for argument in arguments])
    return end.value.code, *capsys.readouterr()


@contextmanager
def launched(*arguments, **options):
    """It leads a process group, as a shell's foreground job does."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-m", "distrel", *arguments]
    with subprocess.Popen(command, process_group=0, **(streams | options)) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(0.05)
