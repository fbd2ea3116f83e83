"""Files that are on the disk, whole or not at all, when the call that wrote them returns."""

import errno
import os
import secrets
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from distrel.errors import DistrelError

PARTIAL = ".partial"


class DamageError(DistrelError):
    """A file of a campaign is missing or fails its checksum."""


class WriteError(DistrelError):
    """A campaign could not be written. What it held before is intact."""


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


def replace_files(contents: Mapping[Path, bytes], *, sync: bool = True) -> None:
    """Each file changes atomically, though not all at once. Without `sync`, not durably."""
    partials = {p: p.with_name(f".{p.name}.{secrets.token_hex(4)}{PARTIAL}") for p in contents}
    try:
        for path, content in contents.items():
            with writing(path):
                partials[path].write_bytes(content)
        if sync:
            sync_all(partials.values())
        for path in contents:
            with writing(path):
                partials[path].replace(path)
    except BaseException:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
        raise
    if sync:
        sync_all({path.parent for path in contents})


def make_folder(path: Path) -> None:
    if not path.is_dir():
        with writing(path):
            path.mkdir(exist_ok=True)
        sync_all([path.parent])


def sync_all(paths: Collection[Path]) -> None:
    """Sync files, or folders: a new or renamed file is durable only once its folder is."""
    if len(paths) == 1:
        _sync(*paths)
        return
    # Syncs that wait together share one flush of the disk, or one trip over the network.
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(_sync, paths))


def _sync(path: Path) -> None:
    with writing(path):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network file systems cannot sync a folder, and have no need to.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP) or not path.is_dir():
                raise
        finally:
            os.close(descriptor)
