"""What a job says must be in a solver's run folder, read and checked before anything runs."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from distrel.errors import InputError
from distrel.files.settings import about
from distrel.files.text import decode, read_text
from distrel.problem.inputs import Inputs
from distrel.simulation.settings import ModelSettings
from distrel.simulation.solver import templates
from distrel.simulation.solver.companions import Companions, find_companions
from distrel.simulation.sources import SIZE_LIMIT, Collection

_SCRIPT_SUFFIXES = (".py", ".sh", ".pl", ".jl", ".m", ".R")
_ALWAYS_UTF8 = (".py", ".jl", ".json", ".toml", ".yaml", ".yml")
_COMMENT_MARKS = tuple("*#$!%/;")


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
    companions: Companions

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
    companions = find_companions(settings, collection, scripts.values())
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
