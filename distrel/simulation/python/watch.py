"""Which files a call of the user's Python code uses, as Python's audit events tell (PEP 578)."""

import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from distrel.simulation.outcome import Traits, checksum
from distrel.simulation.python.standalone import EVENTS, LAUNCHES, LOCKS

_INSTALLED: tuple[str, ...] = ("/proc/", "/sys/", "/etc/", "/usr/share/")
_INSTALLED += (f"{sys.base_prefix}/lib/", f"{sys.prefix}/lib/")
_READ_BACK = re.compile(r"(?<!>)> *([\w./+-]+)(?=\W.*?[^> ] +\1(?![\w./+-]))")
"""A file to which a shell's line sends output, and which it then names as an argument."""
_MOST_FILES = 50
_TICK = 0.02
"""Seconds by which the time of a file may lag behind the clock."""
_current = threading.local()


class FileWatch:
    """Sees what Python opens on the calling thread, and not what compiled code does."""

    def __init__(self) -> None:
        _listen()
        self._known: dict[str, tuple[int, int, int | None]] = {}
        """The time, size and checksum of each file when it was last read."""

    @contextmanager
    def watching(self) -> Iterator[Traits]:
        self._traits: Traits = {}
        self._written: set[str] = set()
        self._logs: set[str] = set()
        self._named: set[str] = set()
        self._launched, self._began = False, time.time()
        _current.watch = self
        try:
            yield self._traits
        finally:
            _current.watch = None
        for path in self._named - self._written:  # A program may have written and read it.
            with suppress(OSError, ValueError):
                if (status := Path(path).stat()).st_mtime > self._began:
                    self._note_fresh(path, status.st_size)

    def see(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in LOCKS:
            self._traits["locked"] = True
        elif event in LAUNCHES:  # The program may read whatever the call has written.
            self._launched = True
            self._named |= {str(Path(n).absolute()) for n in _READ_BACK.findall(str(arguments[:2]))}
            for path in sorted(self._written):
                with suppress(OSError):
                    self._note_fresh(path, Path(path).stat().st_size)
        elif not isinstance(arguments[0], int):
            path, flags = os.path.normpath(Path.cwd() / os.fsdecode(arguments[0])), arguments[2]
            if path.startswith(_INSTALLED) or ".pyc" in path or path.endswith(".py"):
                return
            if not flags & (os.O_WRONLY | os.O_RDWR):
                self._read(path)
            elif flags & os.O_APPEND:
                self._logs.add(path)
            elif path not in self._written and len(self._written) < _MOST_FILES:
                self._written.add(path)
                # What is read first and written later is the model's own cache or counter.
                self._traits.get("fresh", {}).pop(path, None)
                if path in (old := self._traits.get("old", [])):
                    old.remove(path)

    def _read(self, path: str) -> None:
        traits = self._traits
        seen = [*traits.get("fresh", ()), *traits.get("old", ())]
        own_log = path in self._logs and not self._launched
        if own_log or len(seen) >= _MOST_FILES or not Path(path).is_file():
            return
        status = Path(path).stat()
        modified, size, crc = self._known.pop(path, (None, 0, None))
        recent = status.st_mtime > self._began - _TICK
        if (modified, size) == (status.st_mtime_ns, status.st_size):
            recent = recent and crc != checksum(path, size)
        if recent or path in self._written:
            grown = self._launched and 0 < size < status.st_size and crc == checksum(path, size)
            if grown and path not in self._written:
                traits.setdefault("appended", []).append(path)
            crc = self._note_fresh(path, status.st_size)
        elif path not in seen:
            traits.setdefault("old", []).append(path)
        self._known[path] = status.st_mtime_ns, status.st_size, crc
        if len(self._known) > 10 * _MOST_FILES:
            del self._known[next(iter(self._known))]

    def _note_fresh(self, path: str, size: int) -> int | None:
        if not Path(path).is_file():
            return None
        crc = self._traits.setdefault("fresh", {})[path] = checksum(path, size)
        return crc


@cache
def _listen() -> None:
    """A hook cannot be removed, so there is one, which does nothing outside a call."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in EVENTS and (watch := getattr(_current, "watch", None)):
            _current.watch = None  # It opens files itself.
            with suppress(OSError, ValueError, TypeError):
                watch.see(event, arguments)
            _current.watch = watch

    sys.addaudithook(hook)
