"""What a job says must be in a solver's run folder, read and checked before anything runs."""

import itertools
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from distrel.errors import InputError, about
from distrel.files.text import decode, read_text
from distrel.problem.inputs import Inputs
from distrel.simulation.settings import ModelSettings
from distrel.simulation.solver import templates
from distrel.simulation.sources import SIZE_LIMIT, Collection

_SCRIPT_SUFFIXES = (".py", ".sh", ".pl", ".jl", ".m", ".R")
_ALWAYS_UTF8 = (".py", ".jl", ".json", ".toml", ".yaml", ".yml")
_COMMENT_MARKS = tuple("*#$!%/;")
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
class Template:
    source: str
    text: str
    encoding: str
    """Of the file that it makes. Solvers count their columns in bytes."""

    @property
    def deciding(self) -> bytes:
        """Its encoding matters only where a line of data has more than ASCII."""
        lines = (line for line in self.text.split("\n") if not line.startswith(_COMMENT_MARKS))
        return self.text.encode("utf-8" if all(map(str.isascii, lines)) else self.encoding)


@dataclass(frozen=True)
class SolverFiles:
    """Each mapping but `scripts` is by a path in the run folder."""

    templates: Mapping[str, Template] = field(repr=False)
    copies: Mapping[str, str]
    """The source of each file that is put there unchanged."""
    folders: Mapping[str, str | None]
    """Those to make, since they may be empty, or where one that is a link leads."""
    scripts: Mapping[int, str]
    """The sources that the command names, by their place in it."""
    companions: "Companions"

    @property
    def inputs(self) -> set[str]:
        """The files that are there before the solver starts."""
        return set(map(os.path.normpath, (*self.copies, *self.templates)))


def collect_solver_files(
    settings: ModelSettings, collection: Collection, examples: Mapping[str, float], inputs: Inputs
) -> SolverFiles:
    copies, folders = _collect_copies(settings, collection)
    scripts = _collect_scripts(settings, collection, copies)
    texts = _read_templates(settings, collection.folder, examples, inputs)
    companions = _find_companions(settings, collection, scripts.values())
    return SolverFiles(texts, copies, folders, scripts, companions)


def _collect_copies(
    settings: ModelSettings, collection: Collection
) -> tuple[dict[str, str], dict[str, str | None]]:
    """A file keeps its relative path in the run folder; one from elsewhere, only its name."""
    copies: dict[str, str] = {}
    folders: dict[str, str | None] = {}
    results = {output.file for output in settings.outputs.values()} | {"stdout", "stderr"}
    made = set(map(os.path.normpath, settings.templates))
    with about("model.files"):
        for entry in settings.files:
            top = collection.relative(entry)
            start = Path(top).parent if top.startswith("../") else Path()
            for name, path in collection.tree(top):
                copy = str(Path(name).relative_to(start))
                if path.is_dir():
                    is_link = path.is_symlink() and name != top
                    folders[copy] = str(path.resolve()) if is_link else None
                    continue
                collection.add(name)
                # A template takes the place of the copy, so that the case still runs by hand.
                if copy not in made and copies.setdefault(copy, name) != name:
                    raise InputError(f"two files would be named '{copy}' in the run folder.")
    # Nothing may be written through a link, or all runs would share it.
    written = {p for name in (*results, *settings.templates, *copies) for p in Path(name).parents}
    return copies, {name: None if Path(name) in written else to for name, to in folders.items()}


def _collect_scripts(
    settings: ModelSettings, collection: Collection, copies: Mapping[str, str]
) -> dict[int, str]:
    """The program and the scripts that the command names in the job's folder."""
    scripts = {}
    for place, word in enumerate(settings.command or ()):
        name = os.path.normpath(word)
        is_program = place == 0 and ("/" in word or not shutil.which(word))
        if not (is_program or word.endswith(_SCRIPT_SUFFIXES)) or Path(word).is_absolute():
            continue
        if name in copies or name in settings.templates or not (collection.folder / name).is_file():
            continue
        with about("model.command"):
            if not collection.add(name).executable and place == 0:
                raise InputError(f"{word} is not executable. Run: chmod +x {word}")
            if name.endswith(".py"):
                collection.add_imports(name)
        scripts[place] = name
    return scripts


def installed_scripts(settings: ModelSettings) -> dict[str, bytes]:
    """Scripts named by an absolute path stay where they are, but an edit must not go unnoticed."""
    contents = {}
    for word in settings.command or ():
        if word.endswith(_SCRIPT_SUFFIXES) and Path(word).is_absolute():
            with suppress(OSError):  # It may exist only on the workers.
                contents[word] = Path(word).read_bytes()
    return contents


def _read_templates(
    settings: ModelSettings, folder: Path, examples: Mapping[str, float], inputs: Inputs
) -> dict[str, Template]:
    texts = {}
    with about("model.templates"):
        for made, name in settings.templates.items():
            text = read_text(folder / name, SIZE_LIMIT)
            texts[made] = Template(name, text, _encoding(folder / name, text, made))
            with about(name):
                templates.check(text, examples, inputs.fields)
    for word in settings.command or ():
        with about("model.command"):
            templates.check(word, examples, inputs.fields)
    return texts


def _encoding(template: Path, text: str, made: str) -> str:
    """Windows-1252 stays so, and with it any other code page. Few solvers read UTF-16."""
    first = text.partition("\n")[0].lower()
    declared = first.startswith("#!") and "python" in first
    declared |= first.startswith("<?xml") and ("utf" in first or "encoding" not in first)
    if text.isascii() or declared or PurePosixPath(made).suffix in _ALWAYS_UTF8:
        return "utf-8"
    with suppress(UnicodeError):
        if decode(template.read_bytes().decode("cp1252").encode()) == text:
            return "cp1252"
    return "utf-8"


@dataclass(frozen=True)
class Companions:
    """Scripts that look at their own place, as in `cd "${0%/*}"`, and what they expect there.

    Started in the job's folder, such a script would read the base case and not the point's deck.
    So it runs from a copy in the run folder, and the files that it names beside it go with it.
    """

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


def _find_companions(
    settings: ModelSettings, collection: Collection, scripts: Iterable[str]
) -> Companions:
    home = collection.folder
    modules = [name for name in collection.sources if name.endswith(".py")]
    reader = settings.reader and collection.relative(settings.reader.rpartition(":")[0])
    modules = [name for name in modules if name != reader and not name.startswith("../")]
    moved, paths = set(), []
    for script in scripts:
        program = [script, *(modules if script.endswith(".py") else ())]
        looks_around = any(_OWN_PLACE.search(_text(home / name)) for name in program)
        if looks_around and not script.startswith("../"):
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
