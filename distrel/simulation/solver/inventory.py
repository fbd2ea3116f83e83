"""What a run folder held before its run, and so which of its bytes the run has written."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path

from distrel.simulation.outcome import checksum

_AGED_NS = 2 * 10**9
"""Copies are made older by this, or a coarse clock could hide that one was written again."""
_TIME = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?")
NUMBERED = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")
_HEADING = re.compile(rb"(?:[#%].*\n)*(?:(?!.*(?<![\w.])\d).*\n)?")
_MOST_LOGS = 40


class Inventory:
    """Files are named by their paths in the folder. Take it just before the run starts."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._before: dict[str, tuple[int, int, int]] = {}
        for name, status in self._files():
            aged = status.st_mtime_ns - _AGED_NS
            with suppress(OSError):
                os.utime(folder / name, ns=(aged, aged))
            size = status.st_size
            time = (folder / name).stat().st_mtime_ns
            self._before[name] = time, size, checksum(folder / name, size)
        self._began = folder.stat().st_mtime_ns

    @cached_property
    def written(self) -> list[str]:
        """By the run, which must have ended. The latest come first."""
        files = sorted(self._files(), key=lambda file: -file[1].st_mtime_ns)
        return [name for name, _ in files if not self.is_copy(name)]

    @cached_property
    def logs(self) -> dict[str, int]:
        """The written files that may tell of trouble, and how many of their bytes are new."""
        likely = re.compile(r"(?i)stderr|stdout|log|\.(?:err|out|msg|sta|f06)$")
        names = sorted(self.written, key=lambda name: not likely.search(name))[:_MOST_LOGS]
        return {
            n: (self.folder / n).stat().st_size - self.appended.get(n, 0) for n in sorted(names)
        }

    @cached_property
    def appended(self) -> dict[str, int]:
        """The files that the run has only added to, with the size that they had."""
        return {
            name: size
            for name, (_, size, crc) in self._before.items()
            if name in self.written
            and name not in ("stdout", "stderr")
            and 0 < size < (self.folder / name).stat().st_size
            and checksum(self.folder / name, size) == crc
        }

    def is_copy(self, name: str) -> bool:
        """Whether it was put there, and is as it was."""
        status = (self.folder / name).stat()
        return self._before.get(name, ())[:2] == (status.st_mtime_ns, status.st_size)

    def held(self, crc: int) -> bool:
        """Whether any file had this checksum before the run."""
        return any(size and crc == old for _, size, old in self._before.values())

    def is_old(self, name: str) -> bool:
        """Also true of a file behind a link, and of one that a script has copied with its date."""
        return (
            self.is_copy(name) or (self.folder / name).stat().st_mtime_ns < self._began - _AGED_NS
        )

    def with_old_results(self) -> list[str]:
        """The appended files that held more than a heading."""
        return [name for name, size in self.appended.items() if len(self._heading(name)) < size]

    @contextmanager
    def without_old_results(self, names: Iterable[str]) -> Iterator[None]:
        """These appended files hold their heading and this run's part alone."""
        with ExitStack() as stack:
            for name in names:
                file = self.folder / name
                own = self._heading(name) + file.read_bytes()[self.appended[name] :]
                stack.enter_context(self.hiding([name]))
                file.write_bytes(own)
            yield

    def old_steps(self) -> list[str]:
        """Copies that are numbered like files of this run, and not as the state before it."""
        first = {NUMBERED.sub("#", n): n for n in sorted(self.written, key=order, reverse=True)}
        return [
            name
            for name in self._before.keys() - {*self.written}
            if order(name) > order(first.get(NUMBERED.sub("#", name), name))
        ]

    @contextmanager
    def hiding(self, names: Iterable[str]) -> Iterator[None]:
        """Each file, with its folders as far up as they hold nothing of this run."""
        kept = {parent for name in self.written for parent in Path(name).parents}
        tops = {next(p for p in (*Path(n).parents[::-1], Path(n)) if p not in kept) for n in names}
        with ExitStack() as stack:
            for top in tops:
                aside = self.folder.with_name(f".{self.folder.name}.{str(top).replace('/', '.')}")
                stack.callback((self.folder / top).rename(aside).replace, self.folder / top)
            yield

    def _heading(self, name: str) -> bytes:
        with (self.folder / name).open("rb") as file:
            found = _HEADING.match(file.read(min(self.appended[name], 100_000)))
        return found[0] if found else b""

    def _files(self) -> Iterator[tuple[str, os.stat_result]]:
        for parent, _, names in os.walk(self.folder):
            for file in (Path(parent, name) for name in names):
                if file.is_file() and not file.is_symlink():
                    yield str(file.relative_to(self.folder)), file.stat()


def order(name: str) -> list[tuple[bool, float, list[str | float]]]:
    """A time folder such as 1e-05 or 10 comes after 0.orig, and step10 after step9."""
    return [
        (
            bool(time := _TIME.fullmatch(part)),
            float(part) if time else 0.0,
            [float(each) if i % 2 else each for i, each in enumerate(NUMBERED.split(part))],
        )
        for part in Path(name).parts
    ]
