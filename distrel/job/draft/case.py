"""What a deck or a case folder shows of itself: its solver, its files and its placeholders."""

import gzip
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from distrel.errors import InputError
from distrel.files.text import decode
from distrel.simulation.solver.templates import names_in

SOLVERS = {".inp": "calculix", ".tcl": "opensees", ".py": "script"}
SOLVERS |= dict.fromkeys((".cir", ".ckt", ".net", ".sp", ".spi", ".spice"), "spice")
_SCRIPTS = ("Allrun", "run.sh", "run")
_NO_INPUT = re.compile(r"\..*|.*\.zarr|job\.toml|__pycache__|log\..*|processor\d+|postProcessing")
_LATER_TIME = re.compile(r"(?!0$)\d[\d.e+-]*")


@dataclass(frozen=True)
class Case:
    folder: Path
    solver: str
    """The name of a file in `templates/`."""
    main: str
    """The deck or the script to start, as it is named in a run. Empty if there is none."""
    entries: list[str]
    """The files and folders that a run needs. A deck comes first."""

    def text(self, name: str) -> str:
        """Of a file as it is named in a run."""
        return read(self.folder / self.templates.get(name, name))

    @cached_property
    def templates(self) -> dict[str, str]:
        """By the file that each makes. A deck is always one, so that it can get placeholders."""
        paths = (p for e in self.entries for p in (self.folder / e, *(self.folder / e).rglob("*")))
        names = [str(p.relative_to(self.folder)) for p in sorted(paths) if placeholders(read(p))]
        deck = self.entries[:1] if self.main not in ("", *_SCRIPTS) else []
        return {_made_by(self.folder, name): name for name in (*deck, *names)}


def find_case(target: Path) -> Case:
    if not target.is_dir():
        if (template := Path(f"{target}.in")).is_file():
            target = template
        deck = _made_by(target.parent, target.name)
        solver = SOLVERS.get(Path(deck).suffix.lower(), "other")
        if solver == "script" and "opensees" in read(target):
            solver = "opensees"
        return Case(target.parent, solver, deck, _with_named_files(target))
    entries = sorted(p.name for p in target.iterdir() if not _NO_INPUT.fullmatch(p.name))
    script = next((name for name in _SCRIPTS if (target / name).is_file()), "")
    if control := read(target / "system/controlDict"):
        if not re.search(r"(?m)^\s*startTime\s+(?!0\s*;)", control):
            entries = [name for name in entries if not _LATER_TIME.fullmatch(name)]
        return Case(target, "openfoam", script, entries)
    made = {name: _made_by(target, name) for name in entries}
    decks = {deck: name for name, deck in made.items() if Path(deck).suffix.lower() in SOLVERS}
    if script or not decks:
        return Case(target, "other", script, entries)
    # A helper script beside a deck is no candidate, and neither is a file that another includes.
    files = [name for deck, name in decks.items() if not deck.endswith(".py")] or [*decks.values()]
    included = {name for file in files for name in _with_named_files(target / file)[1:]}
    tops = [name for name in files if name not in included] or files
    if len(tops) > 1:
        raise InputError(f"{target} has several decks: {', '.join(tops)}. Name one of them.")
    return find_case(target / tops[0])


def placeholders(text: str) -> list[str]:
    """The names of the variables. A field counts once, however it is used."""
    uses = (re.fullmatch(r"(?:each\s+)?([^\W\d]\w*)([.\[].*)?", use) for use in names_in(text))
    return sorted({use[1] for use in uses if use} - {"end", "cores", "ranks"})


def read(file: Path) -> str:
    """Empty unless it is a file of text. OpenFOAM's may be compressed."""
    packed = Path(f"{file}.gz")
    try:
        return decode(file.read_bytes() if file.is_file() else gzip.decompress(packed.read_bytes()))
    except (OSError, UnicodeError):
        return ""


def _made_by(folder: Path, template: str) -> str:
    """beam.inp.in makes beam.inp, and U.in makes the U beside it. Any other makes itself."""
    made = re.sub(r"\.(in|tpl|tmpl|template)$", "", template)
    return made if Path(made).suffix or (folder / made).is_file() else template


def _with_named_files(deck: Path) -> list[str]:
    """The deck, and the files and folders that it names, directly or not, but does not write."""
    names = [deck.name]
    for name in names:  # It grows.
        text = re.sub(r"(?m)^\s*(#|\*[* ]).*", "", read(deck.parent / name))
        text = re.sub(r"""(recorder\b.*-(?:file|xml)["',\s]+(?:[\w./]*/)?)[\w.]+""", r"\1", text)
        words = {*re.findall(r"[\w./+-]+", text), *re.findall(r"""["']([^"'\n]+)["']""", text)}
        endings = (".in", ".py") if ".py" in name else (".in",)  # Of a template, and a module.
        words |= {word + ending for word in words for ending in endings}
        for word in sorted(os.path.normpath(w) for w in words if re.search(r"[^\W\deE]", w)):
            is_new = word not in names and not word.startswith("/")
            if is_new and os.path.exists(deck.parent / word):  # noqa: PTH110 (it takes any length)
                names.append(word)
    return names
