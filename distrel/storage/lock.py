"""One writer at a time, also across hosts that share a file system.

`flock` is missing or merely local on some cluster file systems, so the lock is a lease. Leases are
numbered files, and the highest number holds. Taking over means creating the next number, which
only one contender can do. The holder touches its file as a heartbeat, and releases it by writing
`null` over it, which needs no free space.
"""

import json
import logging
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from distrel.errors import DistrelError
from distrel.storage.durable import persist, remove_file, writing

HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 60.0
_PROCESSES = Path("/proc")


class BusyError(DistrelError):
    """Another process is writing the campaign."""


@dataclass(frozen=True)
class Holder:
    host: str
    pid: int
    machine: str
    """Equal for two processes only if a pid means the same to both."""
    born: float
    """Stands for the process's start, which tells it from a later one with its pid."""
    folder: int
    """The inode of the lock's folder, so that a copy of a running campaign is free."""


class Lock:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._number = 0
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="distrel-lock", daemon=True)

    def holder(self) -> Holder | None:
        """Who is writing now, if anyone."""
        lease = self._lease(self._latest())
        return lease[0] if lease and self._alive(*lease) else None

    def acquire(self) -> None:
        with writing(self.folder):
            persist(self.folder, lambda: self.folder.mkdir(parents=True, exist_ok=True))
            while not self._take_next():
                pass
        self._heart.start()

    def confirm(self) -> None:
        """Raise if another process has taken over, as after a long suspension of this one."""
        if self._latest() != self._number:
            raise BusyError(
                f"The lock {self._file(self._number)} is gone: the campaign was moved, or another "
                "process took it over. This one has stopped writing."
            )

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError, DistrelError):
            self._write("r+", None)

    def _take_next(self) -> bool:
        latest = self._latest()
        self._await_expiry(latest)
        self._number = latest + 1
        me = Holder(
            socket.gethostname(), os.getpid(), _machine(), _born(os.getpid()), self._inode()
        )
        try:
            self._write("x", asdict(me))
        except FileExistsError:
            return False
        if self._latest() != self._number:
            return False
        for number in self._numbers():
            if number < self._number:
                remove_file(self._file(number))
        return True

    def _write(self, mode: str, holder: object) -> None:
        def write() -> None:
            with self._file(self._number).open(mode) as file:
                file.write(json.dumps(holder).ljust(os.fstat(file.fileno()).st_size))

        persist(self._file(self._number), write)

    def _await_expiry(self, number: int) -> None:
        """Return once lease `number` is dead; raise as soon as it shows life."""
        first = lease = self._lease(number)
        if lease and lease[0].machine != _machine():
            logging.getLogger("distrel").warning(
                "Waiting up to %d s for a sign of life from another host's controller.",
                LEASE_SECONDS,
            )
        # Hosts' clocks may disagree, so even a heartbeat that looks old is watched for a moment.
        watch_until = time.monotonic() + 2 * HEARTBEAT_SECONDS
        give_up = time.monotonic() + LEASE_SECONDS
        while lease and first:
            holder, beat = lease
            local = holder.machine == _machine()
            alive = self._alive(holder, beat)
            if (local and alive) or (not local and beat != first[1]):
                raise BusyError(
                    f"{self.folder.parent.parent} is already running, as process {holder.pid} on "
                    f"{holder.host}. Wait for it, or end it with `distrel stop`."
                )
            if local or time.monotonic() > (give_up if alive else watch_until):
                return
            time.sleep(HEARTBEAT_SECONDS / 4)
            lease = self._lease(number)

    def _alive(self, holder: Holder, beat: float) -> bool:
        if holder.machine != _machine():
            return time.time() - beat < LEASE_SECONDS
        return holder.folder == self._inode() and abs(_born(holder.pid) - holder.born) < 1

    def _lease(self, number: int) -> tuple[Holder, float] | None:
        """The holder and the time of its last heartbeat, unless it has been released."""
        # A file is empty for an instant while it is made, and for good if its maker died then.
        for _ in range(10):
            try:
                return persist(self._file(number), lambda: self._read(number))
            except FileNotFoundError:
                break
            except (ValueError, TypeError):
                time.sleep(0.1)
        return None

    def _read(self, number: int) -> tuple[Holder, float] | None:
        # Opening the file makes NFS fetch its times afresh.
        with self._file(number).open() as file:
            holder = json.load(file)
            return (Holder(**holder), os.fstat(file.fileno()).st_mtime) if holder else None

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._file(self._number))

    def _numbers(self) -> list[int]:
        # Not `glob`, to which a folder that cannot be read is empty, and so the lock free.
        try:
            files = persist(self.folder, lambda: list(self.folder.iterdir()))
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return []
        return [int(f.stem) for f in files if f.suffix == ".json" and f.stem.isdecimal()]

    def _latest(self) -> int:
        return max(self._numbers(), default=0)

    def _file(self, number: int) -> Path:
        return self.folder / f"{number}.json"

    def _inode(self) -> int:
        return persist(self.folder, self.folder.stat).st_ino


def _machine() -> str:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()


def _born(pid: int) -> float:
    """The same however the clock is set. Negative for a process that has ended."""
    with suppress(psutil.Error, OSError):
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return -2.0
        if not _PROCESSES.is_dir():
            # macOS moves its time of boot with the clock, and psutil then moves `create_time`.
            # The hash is that of the pid and of the start as it was first noted.
            return float(hash(process) % 2**52)
        ticks = (_PROCESSES / f"{pid}/stat").read_bytes().rpartition(b")")[2].split()[19]
        return int(ticks) / os.sysconf("SC_CLK_TCK")
    return -2.0
