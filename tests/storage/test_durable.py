"""macOS has a flush of its own, for which a function stands in here."""

import errno
import fcntl
import os

import pytest

from distrel.storage.durable import WriteError, replace_files


@pytest.mark.parametrize(
    ("answer", "flushes"),
    [(None, ["full"] * 2), (errno.ENOTSUP, ["full", "plain"] * 2), (errno.ENOSPC, None)],
    ids=["a local disk", "a network drive", "a full disk"],
)
def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch, answer, flushes):
    made = []

    def control(descriptor, command):
        made.append({51: "full"}[command])
        if answer:
            raise OSError(answer, os.strerror(answer))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: made.append("plain"))
    if flushes:
        replace_files({tmp_path / "file": b"data"})
        assert made == flushes
    else:
        with pytest.raises(WriteError, match="the disk is full"):
            replace_files({tmp_path / "file": b"data"})
