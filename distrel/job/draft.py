"""A first job, for `distrel init`. What each solver needs is in its file under `templates/`."""

import ast
import gzip
import json
import os
import re
import shlex
import sys
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import jinja2

from distrel.errors import InputError
from distrel.files.text import decode
from distrel.job.outputs import returned_names
from distrel.simulation.python.signatures import declared, find_definition
from distrel.simulation.solver.templates import names_in
from distrel.simulation.sources import Collection

_SOLVERS = {".inp": "calculix", ".tcl": "opensees", ".py": "script"}
_SOLVERS |= dict.fromkeys((".cir", ".ckt", ".net", ".sp", ".spi", ".spice"), "spice")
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
        return _read(self.folder / self.templates.get(name, name))

    @cached_property
    def templates(self) -> dict[str, str]:
        """By the file that each makes. A deck is always one, so that it can get placeholders."""
        paths = (p for e in self.entries for p in (self.folder / e, *(self.folder / e).rglob("*")))
        names = [str(p.relative_to(self.folder)) for p in sorted(paths) if _placeholders(_read(p))]
        deck = self.entries[:1] if self.main not in ("", *_SCRIPTS) else []
        return {_made_by(self.folder, name): name for name in (*deck, *names)}


def draft_job(target: str) -> str:
    """For a job file in the working folder. None of the user's code runs."""
    file, _, function = target.rpartition(":") if ".py:" in target else (target, "", "")
    collection = Collection(Path.cwd())
    path = Path(collection.relative(file))
    path = Path(file).expanduser() if ".." in path.parts else path  # It may be absolute.
    if not path.is_dir():
        collection.add(str(path))
    is_module = path.suffix == ".py" and not _placeholders(_read(path))
    if function or (is_module and not re.search(r"(?m)^\S.*\banalyze\(", _read(path))):
        facts = _of_function(path, function, collection)
    else:
        facts = _of_case(path)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("distrel.job"),
        variable_start_string="<<",  # The job's comments show placeholders.
        variable_end_string=">>",
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    as_toml = partial(json.dumps, ensure_ascii=False, default=str)  # Texts and lists are alike.
    environment.filters |= {"toml": as_toml, "shell": shlex.quote}
    environment.globals |= {"re": re, "os": os, "python": sys.executable}
    name = re.sub(r"[^\w-]+", "-", path.resolve().name.partition(".")[0]).strip("-") or "job"
    return environment.get_template(f"{facts['solver']}.toml.jinja").render(facts, name=name)


def _of_function(file: Path, function: str, collection: Collection) -> dict[str, Any]:
    tree = collection.add_program(str(file), for_this_python=True)
    assert tree
    defined = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    public = [name for name in defined if not name.startswith("_")]
    if not function and len(public) != 1:
        raise InputError(
            f"name the function, as in {file}:{(public or ['solve'])[-1]}. A script needs "
            "{{ placeholders }} instead."
        )
    function = function or public[0]
    definition = find_definition(tree, function) or defined.get(function)
    named = [p for p in declared(definition) if p.kind is p.KEYWORD_ONLY] if definition else []
    return {
        "solver": "function",
        "reference": f"{file}:{function}",
        "values": {p.name: "nan" if p.default is p.empty else p.default for p in named},
        "outputs": returned_names(tree, function),
    }


def _of_case(target: Path) -> dict[str, Any]:
    case = _find_case(target)
    # A run folder has the job folder's layout. What lies outside keeps only its name.
    outside = case.folder.parts[:1] in (("..",), ("/",))
    place = Path() if outside else case.folder
    entries = {Path(name).parts[0] if outside else name for name in case.entries}
    if any(os.path.normpath(place / name).startswith("..") for name in entries):
        raise InputError(
            f"{target} uses a file above its own folder. Run this in a folder that holds both."
        )
    templates = case.templates
    copies = sorted(entries - {*templates, *templates.values()})
    return {
        "solver": case.solver,
        "case": case,
        "place": place,
        "values": dict.fromkeys(_placeholders("\n".join(map(case.text, templates))), "nan"),
        "files": [os.path.normpath(case.folder / name) for name in copies],
        "templates": {str(place / m): str(case.folder / name) for m, name in templates.items()},
    }


def _find_case(target: Path) -> Case:
    if not target.is_dir():
        target = template if (template := Path(f"{target}.in")).is_file() else target
        deck = _made_by(target.parent, target.name)
        solver = _SOLVERS.get(Path(deck).suffix.lower(), "other")
        if solver == "script" and "opensees" in _read(target):
            solver = "opensees"
        return Case(target.parent, solver, deck, _with_named_files(target))
    entries = sorted(p.name for p in target.iterdir() if not _NO_INPUT.fullmatch(p.name))
    script = next((name for name in _SCRIPTS if (target / name).is_file()), "")
    if control := _read(target / "system/controlDict"):
        if not re.search(r"(?m)^\s*startTime\s+(?!0\s*;)", control):
            entries = [name for name in entries if not _LATER_TIME.fullmatch(name)]
        return Case(target, "openfoam", script, entries)
    made = {name: _made_by(target, name) for name in entries}
    decks = {deck: name for name, deck in made.items() if Path(deck).suffix.lower() in _SOLVERS}
    if script or not decks:
        return Case(target, "other", script, entries)
    # A helper script beside a deck is no candidate, and neither is a file that another includes.
    files = [name for deck, name in decks.items() if not deck.endswith(".py")] or [*decks.values()]
    included = {name for file in files for name in _with_named_files(target / file)[1:]}
    tops = [name for name in files if name not in included] or files
    if len(tops) > 1:
        raise InputError(f"{target} has several decks: {', '.join(tops)}. Name one of them.")
    return _find_case(target / tops[0])


def _placeholders(text: str) -> list[str]:
    """The names of the variables. A field counts once, however it is used."""
    uses = (re.fullmatch(r"(?:each\s+)?([^\W\d]\w*)([.\[].*)?", use) for use in names_in(text))
    return sorted({use[1] for use in uses if use} - {"end", "cores", "ranks"})


def _read(file: Path) -> str:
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
        text = re.sub(r"(?m)^\s*(#|\*[* ]).*", "", _read(deck.parent / name))
        text = re.sub(r"""(recorder\b.*-(?:file|xml)["',\s]+(?:[\w./]*/)?)[\w.]+""", r"\1", text)
        words = {*re.findall(r"[\w./+-]+", text), *re.findall(r"""["']([^"'\n]+)["']""", text)}
        endings = (".in", ".py") if ".py" in name else (".in",)  # Of a template, and a module.
        words |= {word + ending for word in words for ending in endings}
        for word in sorted(os.path.normpath(w) for w in words if re.search(r"[^\W\deE]", w)):
            is_new = word not in names and not word.startswith("/")
            if is_new and os.path.exists(deck.parent / word):  # noqa: PTH110 (it takes any length)
                names.append(word)
    return names
