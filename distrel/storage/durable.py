"""Files that are on the disk, whole or not at all, when the call that wrote them returns."""

import errno
import os
import secrets
from collections.abc import Iterator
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


def replace_file(path: Path, content: bytes, *, sync: bool = True) -> None:
    """Without `sync` the change is still atomic, but may not survive a power cut."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    with writing(path):
        try:
            with partial.open("xb") as file:
                file.write(content)
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise
    if sync:
        sync_folder(path.parent)


def make_folder(path: Path) -> None:
    if not path.is_dir():
        with writing(path):
            path.mkdir(exist_ok=True)
        sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """A new or renamed file is durable only once its folder is."""
    with writing(path):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network file systems cannot sync a folder, and have no need to.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)


def remove_partial_files(folder: Path) -> None:
    """Sweep up after a writer that was killed."""
    for path in folder.rglob(f".*{PARTIAL}"):
        path.unlink(missing_ok=True)
