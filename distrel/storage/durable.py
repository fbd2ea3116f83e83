"""Files that are on the disk, whole or not at all, when the call that wrote them returns."""

import errno
import os
import secrets
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from distrel.errors import PASSING, DistrelError

PARTIAL = ".partial"
_PAUSES = (0.01, 0.1, 0.5, 1, 2, 4, 8, 15, 15, 15)

T = TypeVar("T")
OnDamage = Callable[["DamageError"], None]


class DamageError(DistrelError):
    """A file of a campaign is missing or fails its checksum."""


class WriteError(DistrelError):
    """A campaign could not be written. What it held before is intact."""


class UnreachableError(DistrelError):
    """The file system will not answer, which says nothing of what the file holds."""


def persist(path: Path, action: Callable[[], T]) -> T:
    """Do something to `path`, again and again for a minute while its file system falters."""
    pauses = iter(_PAUSES)
    while True:
        try:
            return action()
        except OSError as error:
            if error.errno not in PASSING:
                raise
            if (pause := next(pauses, None)) is None:
                raise UnreachableError(
                    f"The file system keeps failing at {path}: {error.strerror}. Nothing recorded "
                    "is lost. Try again when it is back; if only this file is affected, restore "
                    "it from a copy, or move it away and resume with --repair."
                ) from error
        time.sleep(pause)


def read_file(path: Path) -> bytes:
    """Raises `OSError` only if the file is not there, so that nothing else passes for damage."""
    try:
        return persist(path, path.read_bytes)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        raise
    except OSError as error:
        raise DistrelError(f"Cannot read {path}: {error.strerror}. Put that right.") from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system at `path` in words that a user can act on."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            problem, fix = "the disk is full", "Free some space, or move the campaign"
        else:
            problem, fix = error.strerror or str(error), "Put that right"
        raise WriteError(
            f"Cannot write {path}: {problem}. Nothing recorded is lost. {fix}, then resume."
        ) from error


def change(path: Path, action: Callable[[], object]) -> None:
    """As `persist`, for an action that writes."""
    with writing(path):
        persist(path, action)


def replace_files(contents: Mapping[Path, bytes], *, sync: bool = True) -> None:
    """Each file changes atomically, though not all at once. Without `sync`, not durably."""
    if contents:
        # From the start each time: after a failed sync, the kernel may have dropped the data.
        change(next(iter(contents)), lambda: _replace_once(contents, sync))


def _replace_once(contents: Mapping[Path, bytes], sync: bool) -> None:
    partials = {p: p.with_name(f".{p.name}.{secrets.token_hex(4)}{PARTIAL}") for p in contents}
    try:
        for path, content in contents.items():
            partials[path].write_bytes(content)
        if sync:
            _sync_all(partials.values())
        for path in contents:
            partials[path].replace(path)
    except BaseException:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
        raise
    if sync:
        _sync_all({path.parent for path in contents})


def remove_file(path: Path) -> None:
    change(path, lambda: path.unlink(missing_ok=True))


def make_folder(path: Path) -> None:
    if not persist(path, path.is_dir):
        change(path, lambda: path.mkdir(exist_ok=True))
        sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """A new or renamed file is durable only once its folder is."""
    change(path, lambda: _sync(path))


def _sync_all(paths: Collection[Path]) -> None:
    if len(paths) == 1:
        _sync(*paths)
        return
    # Syncs that wait together share one flush of the disk, or one trip over the network.
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(_sync, paths))


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        _flush(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder, and have no need to.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP) or not path.is_dir():
            raise
    finally:
        os.close(descriptor)


def _flush(descriptor: int) -> None:
    """On macOS `fsync` leaves the data in the drive's cache, and only F_FULLFSYNC empties that."""
    import fcntl  # Not at the top, since Windows reads campaigns.

    if command := getattr(fcntl, "F_FULLFSYNC", None):
        try:
            fcntl.fcntl(descriptor, command)
            return
        except OSError as error:  # Any other error says that this file system does not know it.
            if error.errno in (*PASSING, errno.ENOSPC, errno.EDQUOT):
                raise
    os.fsync(descriptor)
