"""Scripts that look at their own place, as in `cd "${0%/*}"`, and what they expect to find there.

Started in the job's folder, such a script would read the base case and not the point's deck. So it
runs from a copy in the run folder, and the files that it names beside it go with it.
"""

import itertools
import re
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from distrel.simulation.settings import ModelSettings
from distrel.simulation.sources import Collection

_OWN_PLACE = re.compile(
    r"\$\{?0|BASH_SOURCE|ZSH_ARGZERO|__file__|argv\[0\]|sys\.path\[0\]|inspect\.get|FindBin"
    r"|__FILE__|__DIR__|PROGRAM_FILE|mfilename|commandArgs|this\.path|info script|__dirname"
)
_WORD = re.compile(r"(?<![\w${.+-])[\w.+-]+")
_QUOTED = re.compile(r"""["']([^"'\n]+)["']""")
_REDIRECTED = re.compile(r""">\s*["']?(?:[^\s"']*/)?([\w.+-]+)""")
_LONGEST_SCRIPT = 1_000_000
_MOST_COPIED_BYTES = 20_000_000
_MOST_COPIED_FILES = 200
"""Anything larger, such as an installed solver, is linked to instead."""


@dataclass(frozen=True)
class Companions:
    scripts: frozenset[str] = frozenset()
    """Those that run from a copy."""
    paths: tuple[str, ...] = ()
    """The scripts, and the files and folders that they name. Relative to the job's folder."""
    results: frozenset[str] = frozenset()
    """Names of files that a run may write, so that old ones must not be brought along."""
    written: frozenset[str] = frozenset()
    """Folders in which a run writes, so that they cannot be shared by a link."""

    def bring(self, home: Path, folder: Path) -> None:
        """What the folder has already stays as it is."""
        waiting = list(self.paths)
        for name in waiting:
            source, target = home / name, folder / name
            if not source.exists() or target.is_file() or target.is_symlink():
                continue
            if source.is_file() and any(fnmatchcase(source.name, old) for old in self.results):
                continue
            target.parent.mkdir(parents=True, exist_ok=True)
            if name not in self.written and not target.exists() and _is_large(source):
                target.symlink_to(source)
            elif source.is_dir():
                target.mkdir(exist_ok=True)
                waiting += [f"{name}/{entry.name}" for entry in source.iterdir()]
            elif source.is_file():
                shutil.copy(source, target)


def find_companions(
    settings: ModelSettings, collection: Collection, scripts: Iterable[str]
) -> Companions:
    home = collection.folder
    modules = [name for name in collection.sources if name.endswith(".py")]
    reader = settings.reader and collection.relative(settings.reader.rpartition(":")[0])
    modules = [name for name in modules if name != reader and not name.startswith("../")]
    moved, paths = set(), []
    for script in scripts:
        program = [script, *(modules if script.endswith(".py") else ())]
        if not script.startswith("../") and any(
            _OWN_PLACE.search(_text(home / n)) for n in program
        ):
            moved.add(script)
            paths += program
    results = {"stdout", "stderr"}
    read = [output.file for output in settings.outputs.values()]
    read += [settings.success.file] if settings.success else []
    results |= {Path(file).name for file in read} - {"*"}
    results |= {word for word in _words(_text(home / reader)) if "." in word} if reader else set()
    for name in paths:  # It grows, as a script may name another.
        text = _text(home / name)
        results |= set(_REDIRECTED.findall(text)) if not name.endswith(".py") else set()
        words = _words(text)
        for parent in {Path(name).parent, Path()}:
            entries = sorted(entry.name for entry in (home / parent).iterdir())
            named = (str(parent / entry) for entry in entries if entry in words)
            paths += [path for path in named if path not in paths and not path.endswith(".zarr")]
    results -= {Path(name).name for name in (*moved, *modules)}
    written = {str(parent) for name in (*read, *moved) for parent in Path(name).parents}
    return Companions(
        frozenset(moved), tuple(sorted({*paths})), frozenset(results), frozenset(written)
    )


def _words(text: str) -> set[str]:
    quoted = (part for path in _QUOTED.findall(text) for part in path.split("/"))
    return {*_WORD.findall(text), *quoted}


def _text(file: Path) -> str:
    """Empty unless it could be a script."""
    try:
        content = file.read_bytes() if file.stat().st_size <= _LONGEST_SCRIPT else b""
    except OSError:
        return ""
    return "" if b"\0" in content else content.decode(errors="replace")


def _is_large(path: Path) -> bool:
    entries = [path, *itertools.islice(path.rglob("*"), _MOST_COPIED_FILES)]
    size = sum(entry.stat().st_size for entry in entries if entry.is_file())
    return len(entries) > _MOST_COPIED_FILES or size > _MOST_COPIED_BYTES
